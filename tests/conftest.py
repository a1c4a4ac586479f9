import gc
import os
from collections import Counter
from pathlib import Path

import pytest
from rigs import Rig


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="also of the tests marked one_in")


def pytest_collection_modifyitems(config, items):
    """Keep every n-th case of a costly grid. An n prime to its sides samples all of them."""
    if config.getoption("--every-case"):
        return
    counts, kept, dropped = Counter(), [], []
    for item in items:
        mark, test = item.get_closest_marker("one_in"), item.nodeid.partition("[")[0]
        (dropped if mark and counts[test] % mark.args[0] else kept).append(item)
        counts[test] += 1
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_collection_finish():
    gc.freeze()  # or else every full collection would look through all the modules and tests


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(**settings):
        rigs.append(Rig(tmp_path / f"store{len(rigs)}", **settings))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close(checkpoint=False)


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture(scope="session")
def datasets():
    """The folder of public datasets, which may not be kept in the repository."""
    if not (folder := os.environ.get("DENSECAST_DATASETS")):
        pytest.skip("set DENSECAST_DATASETS to the folder that holds us-macro-agents/")
    return Path(folder)
