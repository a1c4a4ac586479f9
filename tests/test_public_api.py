"""What `import densecast` offers."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import densecast

FORECASTS = {
    "stream": ["007"] * 4,
    "agent": ["a", "b", "a", "b"],
    "period": [date(2026, 1, 3)] * 2 + [date(2026, 1, 10)] * 2,
    "horizon": [1, None, 1, 1],
    "issued_at": [datetime(2026, 1, day, 9, tzinfo=UTC) for day in (1, 1, 8, 8)],
    "mean": [0.6, 0.2, 0.4, 0.1],
    "sd": [Decimal("0.3")] * 4,
}
OBSERVATIONS = {"stream": ["007"], "period": [date(2026, 1, 3)], "value": [0.5]}


def polars_table(columns):
    return pl.DataFrame(columns).cast({pl.Float64: pl.Float32, pl.String: pl.Categorical})


def duckdb_table(columns):
    return duckdb.connect().from_arrow(pa.table(columns))


def run(*inputs, **named):
    result = densecast.backtest(*inputs, combiners=["equal_pool"], **named)
    return result.final_forecasts[["stream", "period", "horizon", "issued_at", "mean", "sd"]]


@pytest.fixture(scope="module")
def expected():
    return run(pd.DataFrame(FORECASTS), pd.DataFrame(OBSERVATIONS))


@pytest.mark.parametrize("table", [pl.DataFrame, polars_table, pa.table, duckdb_table])
def test_polars_and_arrow_tables_give_what_pandas_gives(table, expected):
    assert expected["mean"].tolist() == pytest.approx([0.4, 0.25])
    found = run(forecasts=table(FORECASTS), observations=table(OBSERVATIONS))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_file_may_be_given_by_keyword(tmp_path):
    pd.DataFrame(OBSERVATIONS).to_csv(file := tmp_path / "observations.csv", index=False)
    result = densecast.backtest(pa.table(FORECASTS), observations=file, combiners=["median"])
    assert result.observations["value"].tolist() == [0.5]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pl.LazyFrame(OBSERVATIONS), "observations is a LazyFrame; call its collect"),
        (pl.Series([0.5]), "observations is a Series; give a table"),
        (OBSERVATIONS, "observations is a dict; give a table"),
    ],
)
def test_what_is_no_table_is_refused_by_name(given, message):
    with pytest.raises(densecast.InputError, match=message):
        run(pa.table(FORECASTS), observations=given)


def test_every_name_is_there_and_documented():
    assert [name for name in densecast.__all__ if not getattr(densecast, name).__doc__] == []
    assert set(densecast.__all__) <= set(dir(densecast))
    assert not hasattr(densecast, "parse_events")


@pytest.mark.parametrize("name", ["backtest", "combine", "Client", "DaemonError", "Evaluation"])
def test_every_argument_is_documented(name):
    owner = getattr(densecast, name)
    methods = [each for key, each in vars(owner).items() if not key.startswith("_")]
    for each in [owner, *methods]:
        named = re.findall(r"(?:^ +|`)(\w+)[:`]", inspect.getdoc(each), re.MULTILINE)
        assert set(inspect.signature(each).parameters) <= {"self", *named}, each


@pytest.mark.parametrize("name", ["densecast", "backtest", "combine", "Evaluation"])
def test_the_examples_in_the_docstrings_run(name):
    owner = sys.modules[getattr(getattr(densecast, name, None), "__module__", name)]
    failed, attempted = doctest.testmod(owner)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    "package", ["", ".agents", ".combiners", ".densities", ".evaluation", ".joint", ".paths"]
)
def test_the_examples_of_the_mathematics_run(package):
    failed, attempted = doctest.testmod(importlib.import_module(f"densecast.filters{package}"))
    assert attempted
    assert not failed


def test_a_client_does_not_wait_for_the_mathematics():
    code = "import sys; from densecast import Client, InputError; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
