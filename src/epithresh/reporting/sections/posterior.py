from epithresh.inference.posterior import Posterior
from epithresh.reporting.blocks import Section


def posterior_section(result: Posterior) -> Section:
    raise NotImplementedError
