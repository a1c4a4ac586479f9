"""Parquet files."""

import json

import duckdb
import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths


@pytest.fixture
def write(tmp_path):
    def write(query, name="data.parquet", options=""):
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
            connection.execute(f"COPY ({query}) TO '{tmp_path / name}' (FORMAT parquet{options})")
        return tmp_path / name

    return write


def test_typed_columns_read_like_their_text(write):
    path = write(
        "SELECT '01' AS stream, 'NA' AS agent, DATE '2025-01-04' AS period, NULL::INT AS horizon, "
        "TIMESTAMPTZ '2025-01-01 10:00:00+01' AS issued_at, 0.1::FLOAT AS mean, 1.25 AS sd"
    )
    found = read_paths([path])
    [event] = found.events
    assert (event.stream, event.agent, event.period, event.horizon) == ("01", "NA", "2025-01-04", 1)
    assert event.issued_at.isoformat() == "2025-01-01T09:00:00+00:00"
    assert (event.density.mean, event.density.sd) == (0.1, 1.25)
    assert found.sources == ["data.parquet row 1"]


def test_whole_number_period_is_text(write):
    [event] = read_paths([write("SELECT 'a' AS stream, 2015 AS period, 1 AS value")]).events
    assert event.period == "2015"


def test_period_index_saved_by_pandas_is_restored(write):
    index = "__index_level_0__"
    columns = [{"field_name": index, "numpy_type": "period[Q-DEC]"}]
    metadata = json.dumps({"index_columns": [index], "columns": columns})
    path = write(
        f"SELECT 1 AS a, 183 AS {index}", options=f", KV_METADATA {{pandas: '{metadata}'}}"
    )
    assert [(event.stream, event.period) for event in read_paths([path]).events] == [
        ("a", "2015Q4")
    ]


def test_file_name_is_not_a_pattern(write):
    write("SELECT 2015 AS year, 1 AS a", "data1.parquet")
    path = write("SELECT 2015 AS year, 2 AS a", "data[1].parquet")
    assert [event.value for event in read_paths([path]).events] == [2]


@pytest.mark.parametrize("day", ["infinity", "20000-01-01"])
def test_date_beyond_the_calendar_is_an_input_error(write, day):
    with pytest.raises(InputError, match=r"data\.parquet"):
        read_paths([write(f"SELECT DATE '{day}' AS date, 1 AS a")])


def test_damaged_file_is_an_input_error(tmp_path):
    (tmp_path / "data.parquet").write_text("stream,period,value\n")
    with pytest.raises(InputError, match=r"data\.parquet: it cannot be read as Parquet"):
        read_paths([tmp_path])
