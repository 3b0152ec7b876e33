from epithresh.inference.design import Design
from epithresh.reporting.blocks import Section


def design_section(result: Design) -> Section:
    raise NotImplementedError
