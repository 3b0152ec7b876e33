import os

# Tests run side by side, where threads in the linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from support import DATA

import epithresh as et

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def hbv():
    return et.load(DATA / "hbv.toml")


@pytest.fixture(scope="session")
def india():
    return et.load(DATA / "india.toml")
