import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests' networks are tiny, so compiling is nearly all their cost. Subprocesses inherit this.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of outside data; tests that ask for it skip when there is none."""
    folder = os.environ.get("S2IJAX_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("S2IJAX_TEST_DATA is not set")
    return Path(folder)
