from epithresh.model.study import Study
from epithresh.reporting.blocks import Section
from epithresh.sources.listing import Data


def data_sections(result: Data) -> list[Section]:
    raise NotImplementedError


def origins_section(study: Study) -> Section:
    return Section("Where the numbers came from", [])
