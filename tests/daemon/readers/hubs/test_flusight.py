"""FluSight's own files, against a reading with nothing of ours in it."""

import csv
from collections import defaultdict

import duckdb
import pytest
from hub_files import counts, forecasts, observations

from densecast.daemon.readers import read_paths


def _folder(datasets, name):
    if not (datasets / name).is_dir():
        pytest.skip(f"there is no {name}/ among the datasets")
    return datasets / name


def _rows(path):
    if path.suffix == ".parquet":
        table = duckdb.connect().sql(f"SELECT COLUMNS(*)::VARCHAR FROM '{path}'")
        return [dict(zip(table.columns, row, strict=True)) for row in table.fetchall()]
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_files_as_submitted_give_every_value_and_count_the_rest(datasets):
    folder = _folder(datasets, "flusight-as-submitted")
    expected, others = defaultdict(dict), set()
    for path in folder.glob("model-output/*/*"):
        for row in _rows(path):
            task = (path.parent.name, f"{row['target']}/{row['location']}", row["reference_date"])
            task += (row["target_end_date"], row["horizon"])
            if (row["target"], row["output_type"]) == ("wk inc flu hosp", "quantile"):
                expected[task][round(float(row["output_type_id"]), 3)] = float(row["value"])
            else:
                others.add((*task, row["output_type"]))
    data = read_paths([folder])
    found = {
        (e.agent, e.stream, e.issued_at.date().isoformat(), e.period, str(e.horizon)): dict(
            zip(e.density.levels, e.density.values, strict=True)
        )
        for e in forecasts(data)
    }
    assert found == expected
    assert len(found) == len(forecasts(data))
    assert sum(counts(data).values()) == len(others)
    assert counts(data).keys() == {"categorical", "no_period", "poorer_output"}
    assert observations(data) == sorted(
        (f"wk inc flu hosp/{row['location']}", row["date"], None, float(row["value"]))
        for row in _rows(folder / "target-data/target-hospital-admissions.csv")
        if row["value"] != "NA"
    )


def test_weekly_snapshots_give_each_change(datasets):
    path = _folder(datasets, "flusight") / "target-data/time-series.parquet"
    changes = f"""
        SELECT target || '/' || location, target_end_date::VARCHAR, as_of::VARCHAR, observation
        FROM '{path}' WHERE observation IS NOT NULL
        QUALIFY observation IS DISTINCT FROM
            lag(observation) OVER (PARTITION BY target, location, target_end_date ORDER BY as_of)
        ORDER BY ALL
    """
    assert observations(read_paths([path])) == duckdb.connect().sql(changes).fetchall()
