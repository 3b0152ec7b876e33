from epithresh.planning.projection import Projection
from epithresh.reporting.blocks import Section


def projection_sections(result: Projection) -> list[Section]:
    raise NotImplementedError
