import pytest
from hub_files import HubFolder


@pytest.fixture
def hub(tmp_path):
    return HubFolder(tmp_path / "hub")
