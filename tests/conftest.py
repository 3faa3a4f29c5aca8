import os

import pytest

os.environ["WANDB_ERROR_REPORTING"] = "false"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands that tests start share one compilation cache, and leave the user's alone."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.getbasetemp().parent / "cache")
