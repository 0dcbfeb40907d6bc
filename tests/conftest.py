import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests' networks are tiny, so compiling is nearly all their cost. Subprocesses inherit this.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# Tests share what they compile, and leave the user's own cache alone.
COMPILED = Path(__file__).parents[1] / ".pytest_cache" / "compiled"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(COMPILED))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# Scans note where their recordings are, which must not fill the user's own state folder.
os.environ["XDG_STATE_HOME"] = str(COMPILED.with_name("state"))

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of outside data; tests that ask for it skip when there is none."""
    folder = os.environ.get("S2IJAX_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("S2IJAX_TEST_DATA is not set")
    return Path(folder)
