import os
from pathlib import Path

import pytest
from rigs import Rig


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
    """The folder of public datasets, which are too large to keep in the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DENSECAST_DATASETS", default))
    if not folder.is_dir():
        pytest.skip("set DENSECAST_DATASETS to the folder that holds us-macro-agents/")
    return folder
