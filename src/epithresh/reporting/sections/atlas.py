from epithresh.reporting.atlas.folder import Atlas
from epithresh.reporting.blocks import Section


def atlas_sections(result: Atlas) -> list[Section]:
    raise NotImplementedError
