from epithresh.inference.identifiability import Identifiability
from epithresh.reporting.blocks import Section


def identifiability_section(result: Identifiability) -> Section:
    raise NotImplementedError
