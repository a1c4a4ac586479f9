"""`densecast export`, from a backtest's file and from a live store's."""

import csv
import json
import re
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest
from hub_files import ROUND, TARGET, HubFolder, after, forecasts, model_task, outcome, rows
from typer.testing import CliRunner

from densecast.config import InputError
from densecast.daemon import backtest
from densecast.daemon.cli import app
from densecast.daemon.ingest.requests import Request
from densecast.daemon.readers import read_paths
from densecast.store.publishing import published

ROUNDS = [after(ROUND, 7 * week) for week in (-2, -1, 0)]
HOSTILE = ["=1+1/../x", '@a"b\\c/age=0%2F4/-x', "'; drop table x/NA", "<script>"]
MODEL = "densecast-bma"


def export(data, *arguments):
    words = ["export", "--data", *map(str, (data, *arguments))]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def said(data):
    found = {
        (e.stream, str(e.period), e.horizon): (e.density.levels, e.density.values)
        for e in forecasts(data)
    }
    assert (len(found), data.set_aside) == (len(data.events), [])
    return found


def stored(folder, view="final_forecasts", where="true"):
    query = f"SELECT stream, period, horizon, levels, quantiles FROM {view}"
    with published.connect(folder) as connection:
        found = connection.execute(f"{query} WHERE combiner = 'bma' AND {where}").fetchall()
    assert found
    return {row[:3]: row[3:] for row in found}


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def submit(hub, start, model, shift):
    quantiles = {0.1: shift - 2.5, 0.5: shift + 1.0, 0.9: shift + 4.5}
    tasks = [
        rows(quantiles, start=start, horizon=h, location=p) for h in (0, 1) for p in ("US", "01")
    ]
    return hub.submit([row for task in tasks for row in task], model, start)


def point(stream, period, value, agent="a", **more):
    density = {"kind": "normal", "mean": value, "sd": 1}
    task = {"stream": stream, "period": period, "agent": agent}
    return {"type": "forecast", **task, "density": density, **more}


def replay(folder, events, **settings):
    path = folder / "events.jsonl"
    path.write_text("\n".join(map(json.dumps, events)))
    backtest(path, out=folder / "out", **{"combiners": ["bma"]} | settings)
    return folder / "out"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Each week's outcome has no time, so it is known at the very instant of its round."""
    hub = HubFolder(tmp_path_factory.mktemp("hub"))
    for start in ROUNDS:
        submit(hub, start, "a-m", 1), submit(hub, start, "b-m", 4)
    series = [outcome(2.5, day, location=place) for day in ROUNDS for place in ("US", "01")]
    hub.write("target-data/time-series.csv", series)
    out = tmp_path_factory.mktemp("out")
    backtest(hub.root, out=out, combiners=["bma"], agents=[])
    return out


@pytest.fixture
def hub(tmp_path):
    return HubFolder(tmp_path / "hub")


def test_the_latest_round_is_a_submission_with_nothing_from_after_it(results, tmp_path):
    export(results, "--out", tmp_path)
    [path] = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert path == tmp_path / "model-output" / MODEL / f"{ROUND}-{MODEL}.csv"
    assert path.read_text().startswith(
        "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
        f"{ROUND},{TARGET},0,{ROUND},01,quantile,0.01,"
    )
    expected = stored(results, where=f"issued_at::DATE = '{ROUND}'")
    assert said(read_paths([tmp_path])) == expected
    assert stored(results, "latest_forecasts") != expected


@pytest.mark.parametrize("form", ["hub", "hub-parquet", "csv", "parquet", "jsonl"])
def test_all_rounds_read_back_as_the_same_forecasts(results, tmp_path, form):
    out = tmp_path if "hub" in form else tmp_path / f"x.{form}"
    export(results, "--out", out, "--round", "all", "--format", form)
    data = read_paths([out])
    assert said(data) == stored(results)
    assert {each.issued_at.date().isoformat() for each in data.events} == set(ROUNDS)


def test_a_round_and_streams_may_be_chosen_and_csv_is_printed(results):
    printed = export(results, "--round", ROUNDS[0], "--streams", "*/01").stdout
    found = {(x["stream"], x["agent"], x["period"]) for x in csv.DictReader(printed.splitlines())}
    assert found == {(f"{TARGET}/01", "bma", day) for day in ROUNDS[:2]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--round", "2025-01-05"], f"no round on 2025-01-05; the nearest: .*{ROUND}"),
        (["--round", "soon"], "write 2025-01-04, latest or all"),
        (["--combiner", "tvw"], "choose from bma"),
        (["--streams", "x*"], "no stream matches"),
        (["--out", "hub", "--model", "../x-y"], "write TEAM-MODEL"),
        (["--out", "hub", "--model", "x-a+b"], "write TEAM-MODEL"),
        (["--format", "parquet"], "name the file"),
        (["--format", "hub", "--out", "x.csv"], "must be a folder"),
        (["--format", "jsonl", "--out", "x.csv"], "would be read as csv"),
        (["--hub", "."], "is not a hubverse hub"),
    ],
)
def test_bad_usage_says_what_to_do_and_writes_nothing(
    results, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        export(results, *arguments)
    assert not list(tmp_path.iterdir())


def test_a_hubs_tasks_decide_columns_levels_and_values(results, hub):
    levels = {"required": [0.01, 0.33, 0.5], "optional": [0.9, 0.999]}
    types = {
        "quantile": {"output_type_id": levels, "value": {"type": "integer", "minimum": 0}},
        "median": {"is_required": True},
        "mean": {"is_required": False},
    }
    places = {"required": ["US", "02"]}
    hub.configure(model_task(types, location=places, target_end_date=None, horizon=[1], age={}))
    done = export(results, "--hub", hub.root, "--model", "our-mix", "--partial")
    found = table(hub.root / "model-output" / "our-mix" / f"{ROUND}-our-mix.csv")
    task = {
        "reference_date": ROUND,
        "target": TARGET,
        "horizon": "1",
        "location": "US",
        "age": "NA",
    }
    assert [dict(list(row.items())[:-3]) for row in found] == [task] * 5
    values = {row["output_type_id"]: row["value"] for row in found}
    known = dict(zip(*stored(results)[f"{TARGET}/US", after(ROUND, 7), 1], strict=True))
    assert list(values) == ["0.01", "0.33", "0.5", "0.9", "NA"]
    assert known[0.01] < -0.5
    assert (values["0.01"], values["0.9"]) == ("0", str(round(known[0.9])))
    assert round(known[0.3]) <= int(values["0.33"]) <= round(known[0.35])
    assert float(values["NA"]) == known[0.5]
    for remark in ("take their horizon", "take their location", "interpolated", "location 02"):
        assert remark in done.stderr


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (model_task(reference_date=["2030-01-05"]), "does not take their reference_date"),
        (model_task({"pmf": {"is_required": True}}), "lack the required pmf"),
        (model_task(location={"required": ["US", "02"]}), "lacks 2 task.*location 02"),
        (model_task(horizon={"required": [0, 1, 2]}), "lacks 2 task.*horizon 2"),
        (model_task({"quantile": {"output_type_id": {"required": [0.001]}}}), r"levels = \[0.001"),
    ],
)
def test_no_submission_is_written_that_the_hub_could_not_take(results, hub, task, message):
    hub.configure(task)
    with pytest.raises(InputError, match=message):
        export(results, "--hub", hub.root)
    assert not list(hub.root.glob("model-output/*"))


def written(results, hub, output_type, **task):
    hub.configure(model_task(output_type, **task))
    done = export(results, "--hub", hub.root)
    [path] = hub.root.glob(f"model-output/{MODEL}/*")
    return table(path), done.stderr


@pytest.mark.parametrize(("joined", "labels"), [(None, 40), (["reference_date", "location"], 20)])
def test_required_samples_are_written_and_numbered_by_the_tasks_that_they_join(
    results, hub, joined, labels
):
    sizes = {"min_samples_per_task": 10, "max_samples_per_task": 10, "compound_taskid_set": joined}
    found, _ = written(
        results, hub, {"sample": {"output_type_id_params": sizes, "is_required": True}}
    )
    assert (len(found), len({row["output_type_id"] for row in found})) == (40, labels)
    known = dict(zip(*stored(results)[f"{TARGET}/01", ROUND, 0], strict=True))
    values = [float(row["value"]) for row in found[:10]]
    assert values == pytest.approx([known[round(0.05 + n / 10, 2)] for n in range(10)])


@pytest.mark.parametrize("zone", ["America/New_York", "Pacific/Auckland"])
def test_a_round_is_a_day_in_its_streams_zone(tmp_path, zone):
    times = {"a": "2026-01-03T00:30", "b": "2026-01-03", "c": "2026-01-04T00:30"}
    said = pd.DataFrame({"agent": [*times], "issued_at": [*times.values()], "mean": [1, 3, 11]})
    said = said.assign(stream="s", period="2026-01-10", sd=1)
    result = backtest(said, combiners=["equal_pool"], timezone=zone, out=tmp_path)
    done = export(tmp_path, "--round", "2026-01-03", "--format", "jsonl")
    event = json.loads(done.stdout)
    assert event["density"]["values"][11] == pytest.approx(2)
    assert event["issued_at"] == f"{result.forecasts['issued_at'].sort_values().iloc[1]:%FT%T.%fZ}"
    assert "after their round" not in done.stderr


def test_samples_that_are_joined_across_horizons_are_paths(tmp_path):
    hub = HubFolder(tmp_path / "hub")
    submit(hub, ROUND, "a-m", 20)
    backtest(hub.root, combiners=["bma"], out=tmp_path / "out")
    sizes = {"min_samples_per_task": 1000, "compound_taskid_set": ["location"]}
    types = {"sample": {"output_type_id_params": sizes, "is_required": True}}
    found, remarks = written(tmp_path / "out", hub, types)
    table = pd.DataFrame(found).query("location == 'US'").astype({"value": float})
    paths = table.pivot(index="output_type_id", columns="horizon", values="value")
    walk = 6 / np.pi * np.arcsin(0.5**0.5 / 2)  # the rank correlation of its first two steps
    assert paths.corr("spearman").iloc[0, 1] == pytest.approx(walk, abs=0.03)
    known = dict(zip(*stored(tmp_path / "out")[f"{TARGET}/US", after(ROUND, 7), 1], strict=True))
    assert paths["1"].quantile([0.1, 0.9]).tolist() == pytest.approx([known[0.1], known[0.9]], 0.01)
    assert "by rank" not in remarks


def test_required_cdf_and_pmf_agree_with_the_quantiles(results, hub):
    known = dict(zip(*stored(results)[f"{TARGET}/01", ROUND, 0], strict=True))
    low, high = known[0.25], known[0.9]
    bins = [f"[{high},Inf)", f"[-Inf,{low})", f"[{low},{high})"]
    types = {"cdf": {"output_type_id": {"required": [high, low]}}}
    found, _ = written(results, hub, types | {"pmf": {"output_type_id": {"required": bins}}})
    assert [row["output_type_id"] for row in found[2:5]] == [*bins[1:], bins[0]]
    assert [float(row["value"]) for row in found[:5]] == pytest.approx([0.25, 0.9, 0.25, 0.65, 0.1])


def test_a_team_whose_file_was_set_aside_is_named_with_the_cause(results, hub):
    hub.submit(rows({0.1: 5, 0.9: 1}), "c-m")
    assert re.search("c-m.csv: 1 forecast: the quantiles cross", written(results, hub, None)[1])


def test_a_hub_that_takes_only_parquet_gets_it_with_its_types(results, hub):
    categories = {"pmf": {"output_type_id": {"required": ["up", "down"]}}}
    hub.configure(model_task(), model_task(categories, target=["change"]))
    hub.write("hub-config/admin.json", '{"file_format": ["parquet"]}')
    export(results, "--out", hub.root)
    [path] = hub.root.glob("model-output/*/*.parquet")
    first = duckdb.connect().sql(f"FROM '{path}'").fetchall()[0]
    day = date.fromisoformat(ROUND)
    assert first[:-1] == (day, TARGET, 0, "01", day, "quantile", "0.1")


def test_a_hub_with_no_tasks_file_is_followed_by_its_submissions(results, hub):
    theirs = hub.submit(rows(reference_date=None, target_end_date=None, origin_date=ROUND))
    done = export(results, "--hub", hub.root)
    [ours] = hub.root.glob(f"model-output/{MODEL}/*")
    assert table(ours)[0].keys() == table(theirs)[0].keys()
    assert f"name {MODEL} as a benchmark" in done.stderr


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    events = [point(name, after(ROUND, 7), 5, issued_at=ROUND) for name in HOSTILE]
    settings = {"combiners": ["../=x"], "combiner": {"../=x": {"method": "equal_pool"}}}
    return replay(tmp_path_factory.mktemp("hostile"), events, **settings)


@pytest.mark.parametrize("name", ["hub", "x.csv", "x.parquet", "x.jsonl"])
def test_hostile_names_stay_text_and_read_back(hostile, tmp_path, name):
    export(hostile, "--out", tmp_path / name)
    [path] = [path for path in tmp_path.rglob("*") if path.is_file()]
    data = read_paths([tmp_path / name])
    assert {each.stream for each in data.events} == set(HOSTILE)
    assert {each.agent for each in data.events} == {"densecast-____x" if name == "hub" else "../=x"}
    if path.suffix == ".csv":
        cells = {cell for row in table(path) for cell in row.values()}
        assert not [cell for cell in cells if cell.startswith(("=", "@", "-", "+"))]


def test_months_go_to_a_hub_as_dates_and_integers_do_not(tmp_path):
    events = [point("m", f"2025-0{month}", 5) for month in (1, 2, 3)] + [point("i", 1500, 5)]
    out = replay(tmp_path, events)
    with pytest.raises(InputError, match="i has 1500"):
        export(out, "--out", tmp_path / "hub", "--round", "all")
    export(out, "--out", tmp_path / "hub", "--round", "all", "--streams", "m")
    periods = [period for _, period, _ in said(read_paths([tmp_path / "hub"]))]
    assert periods == ["2025-01-31", "2025-02-28", "2025-03-31"]
    export(out, "--out", tmp_path / "i.jsonl", "--streams", "i")
    assert read_paths([tmp_path / "i.jsonl"]).events[0].period == 1500


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl"])
@pytest.mark.slow
def test_a_table_names_variables_only_where_there_are_several(tmp_path, form):
    events = [point("one", "2025", 5), *(point("two", "2025", 5, variable=x) for x in "xy")]
    export(replay(tmp_path, events), "--out", tmp_path / f"x.{form}")
    found = [(each.stream, each.variable) for each in read_paths([tmp_path / f"x.{form}"]).events]
    assert found == [("one", None), ("two", "x"), ("two", "y")]


@pytest.mark.slow
def test_a_live_round_takes_what_came_by_its_end_and_nothing_later(make_rig, hub, tmp_path):
    rig = make_rig(combiners=["bma"], agents=["random_walk"])

    def drop(path):
        rig.submit(Request(read_paths([path]).events, history=True))
        published.publish(rig.database)

    def exported():
        export(rig.folder, "--out", tmp_path / "x.jsonl")
        return said(read_paths([tmp_path / "x.jsonl"]))

    for start in ROUNDS:
        drop(submit(hub, start, "a-m", 1)), drop(submit(hub, start, "b-m", 4))
    early = exported()
    series = [outcome(2.5 + n, after(ROUND, -7 * n), after(ROUND, 4 - 7 * n)) for n in range(9)]
    drop(hub.write("target-data/time-series.csv", series[1:]))
    due = exported()
    assert due != early
    assert due.keys() == early.keys()
    assert due.items() <= stored(rig.folder).items()
    rig.post(point(f"{TARGET}/US", after(ROUND, 7), 90, "tardy", issued_at=after(ROUND, 2)))
    drop(hub.write("target-data/time-series.csv", series))
    assert not due.items() <= stored(rig.folder).items()
    assert exported() == due
