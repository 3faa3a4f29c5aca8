import gc
import os

import jax
import pytest

os.environ["WANDB_ERROR_REPORTING"] = "false"

# Tests mostly trace and compile what they then run once. structdyn's own kernels set their level themselves.
gc.set_threshold(200_000, 20, 100)
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)

LONGEST_FIRST = ("running", "plugins", "engines", "analysis", "components", "fit")


def pytest_collection_modifyitems(items):
    """Workers take whole files in this order. With the quick ones last, none is left to finish alone."""
    rank = {folder: place for place, folder in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: min(rank.get(folder.name, len(rank)) for folder in item.path.parents[:2]))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands that tests start share one compilation cache, and leave the user's alone."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.getbasetemp().parent / "cache")
