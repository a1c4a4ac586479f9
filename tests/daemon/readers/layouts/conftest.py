import pytest
from saved_tables import read_saved


@pytest.fixture
def read(tmp_path):
    return lambda *lines, name="t.csv", **settings: read_saved(
        tmp_path / name, [*lines], **settings
    )
