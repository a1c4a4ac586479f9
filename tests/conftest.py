import gc
import os
import random
from collections import defaultdict
from pathlib import Path

import pytest
from rigs import Rig


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="also of the tests marked one_in")


def pytest_collection_modifyitems(config, items):
    """Keep every n-th case of a costly grid. An n prime to its sides samples all of them.

    A slow test that still has four cases or more keeps half. Which half differs between tests.
    """
    if config.getoption("--every-case"):
        return
    grids, kept = defaultdict(list), set()
    for item in items:
        grids[item.nodeid.partition("[")[0]].append(item)
    for test, cases in grids.items():
        if mark := cases[0].get_closest_marker("one_in"):
            cases = cases[:: mark.args[0]]
        if cases[0].get_closest_marker("slow") and len(cases) >= 4:
            cases = random.Random(test).sample(cases, (len(cases) + 1) // 2)
        kept.update(cases)
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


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
