from epithresh.planning.inverse import Plan
from epithresh.reporting.blocks import Section


def inverse_sections(result: Plan) -> list[Section]:
    raise NotImplementedError
