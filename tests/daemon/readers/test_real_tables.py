"""Public files as they were downloaded, against pandas' reading of them."""

import numpy as np
import pandas as pd
import pytest

from densecast.config.tables import TableSettings
from densecast.daemon.readers import read_paths


def by_pandas(path, **options):
    """Python converts the numbers, since pandas may miss the last bit."""
    cells = pd.read_csv(path, index_col=0, dtype=str, **options).dropna(how="all")
    return cells.map(lambda cell: float(str(cell).replace(",", ".")))


def as_read(path, **settings):
    events = read_paths([path], TableSettings(**settings)).events
    values = {(event.period, event.stream): event.value for event in events}
    assert len(values) == len(events)
    return values


def as_cells(frame):
    return frame.stack().dropna().to_dict()


@pytest.fixture
def fred_md(datasets):
    path = datasets / "fred/fred-md-2019-10.csv"
    frame = by_pandas(path)
    codes, frame = frame.iloc[0], frame.iloc[1:]
    frame.index = pd.to_datetime(frame.index, format="%m/%d/%Y").strftime("%Y-%m-%d")
    return path, frame, codes


def test_fred_md_loads_untouched(fred_md):
    path, frame, _ = fred_md
    assert as_read(path) == as_cells(frame)


def test_fred_md_is_transformed_by_its_codes(fred_md):
    path, frame, codes = fred_md
    formulas = {
        1: lambda x: x,
        2: lambda x: x.diff(),
        4: np.log,
        5: lambda x: np.log(x).diff(),
        6: lambda x: np.log(x).diff().diff(),
        7: lambda x: (x / x.shift() - 1).diff(),
    }
    expected = as_cells(frame.apply(lambda x: formulas[codes[x.name]](x)))
    found = as_read(path, transform_codes=True)
    assert found.keys() == expected.keys()
    # Four logarithms of at most 20, each good to its last bit.
    assert max(abs(found[key] - expected[key]) for key in found) <= 4 * np.spacing(20.0)


@pytest.mark.parametrize("name", ["fred-md-2023-10.csv", "fred-qd-2023-10.csv"])
def test_fred_extract_loads_untouched(datasets, name):
    path = datasets / "fred" / name
    assert as_read(path) == as_cells(by_pandas(path))


def test_equity_predictors_load_untouched(datasets):
    path = datasets / "equity-predictors.csv"
    frame = by_pandas(path, sep=";")
    frame.index = [f"{month // 100}-{month % 100:02}" for month in map(int, frame.index)]
    assert as_read(path) == as_cells(frame)


def test_fred_md_groups_are_set_aside(datasets, tmp_path):
    (tmp_path / "a.csv").write_text("date,a\n2015,1\n")
    found = read_paths([datasets / "fred/fred-md-groups.csv", tmp_path])
    assert (len(found.events), [note.kind for note in found.set_aside]) == (1, ["description"])
