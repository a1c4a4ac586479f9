import csv
import json

import pandas as pd
import pytest
from feeds import series
from processes import Daemon, eventually
from typer import Typer
from typer.testing import CliRunner

from densecast.config import InputError
from densecast.daemon import Client, backtest
from densecast.daemon.cli.evaluate import TableName, evaluate
from densecast.daemon.cli.explain import explain
from densecast.daemon.cli.paths import aggregate, paths
from densecast.daemon.cli.query import query
from densecast.daemon.evaluation import Evaluation

NAMES = {"a": "=1+1", "b": "[red]", "c": 'a"b\\c'}
STREAM = "'; drop table x"
EVENTS = [
    event | ({"agent": NAMES[event["agent"]]} if "agent" in event else {})
    for event in series(12, 0, STREAM)
]
NEEDS = {
    "compare": ["--baseline", "[red]", "--score", "squared_error"],
    "cumulative": ["--baseline", "[red]", "--pooled"],
    "probabilities": ["--above", "0"],
    "positions": ["--percent", "--min-weight", "-1", "--risk-free", "0.1"],
    "portfolio": ["--percent", "--per-year", "12", "--cost", "0.001"],
}


def run(folder, *arguments, command=evaluate):
    app = Typer()
    app.command()(command)
    return CliRunner().invoke(app, ["--data", str(folder), *arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "events.jsonl").write_text("\n".join(map(json.dumps, EVENTS)))
    backtest(folder / "events.jsonl", out=folder, combiners=["equal_pool"])
    return folder


@pytest.mark.parametrize("table", TableName)
@pytest.mark.slow
def test_every_table_prints_in_every_format_and_names_stay_text(folder, table):
    arguments = table, "--streams", STREAM, *NEEDS.get(table, [])
    rows = json.loads(
        run(folder, *arguments, "--format", "json").stdout, parse_constant=pytest.fail
    )
    names = [row["name"] for row in rows]
    assert {"=1+1", 'a"b\\c', "equal_pool"} <= set(names)
    lines = csv.DictReader(run(folder, *arguments, "--format", "csv").stdout.splitlines())
    assert [line["name"] for line in lines] == [name.replace("=", "'=") for name in names]
    printed = run(folder, *arguments).stdout
    assert all(name in printed for name in names)


def test_no_answer_in_csv_holds_a_formula_but_a_query_prints_data_as_they_are(tmp_path):
    said = pd.DataFrame({"mean": [-1, -2], "issued_at": ["2026-10-01", "2026-10-02"], "sd": 1})
    said = said.assign(stream="=s", agent="@a", period="2026Q4")
    backtest(said, out=tmp_path, combiners=["equal_pool"])

    def first_row(command, argument):
        printed = run(tmp_path, argument, "--format", "csv", command=command).stdout
        return next(csv.DictReader(printed.splitlines()))

    assert [first_row(each, "=s")["stream"] for each in (paths, aggregate)] == ["'=s", "'=s"]
    row = first_row(explain, "=s")
    assert (row["stream"], row["source"], row["change"]) == ("'=s", "'@a", "-1.0")
    assert first_row(query, "FROM forecasts")["stream"] == "=s"


def test_a_move_of_nothing_is_not_printed_to_its_rounding_error(tmp_path):
    said = pd.DataFrame({"mean": [2, 2 + 1e-14], "issued_at": ["2026-10-01", "2026-10-02"]})
    said = said.assign(stream="s", agent="a", period="2026Q4", sd=1)
    backtest(said, out=tmp_path, combiners=["equal_pool"])
    assert "moved by +0.000:\nfrom 2.000 on" in run(tmp_path, "s", command=explain).stdout


def test_filters_choose_the_periods_and_an_empty_choice_says_so(folder):
    span = "--start", "2000Q2", "--end", "2000-08", "--horizons", "0,1"
    assert {
        row["forecasts"] for row in json.loads(run(folder, *span, "--format", "json").stdout)
    } == {5}
    nothing = run(folder, "--horizons", "9", "--format", "json")
    assert (nothing.stdout, "no rows" in nothing.stderr) == ("[]\n", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare", "needs --baseline"),
        ("compare --baseline x", "'x' has no scores here"),
        ("compare --baseline [red] --score mape", "score is 'mape'"),
        ("--pooled", "leaderboard has no use for --pooled"),
        ("--horizons 1-4", "write whole numbers"),
        ("--end soon", "end: 'soon' is not a period"),
        ("--start 20000101", "write it as the periods are: 2000-"),
        ("--steps 0", "steps is 0"),
        ("probabilities", "an event needs above, below"),
        ("portfolio --risk-aversion -1", "risk_aversion is -1"),
    ],
)
def test_bad_usage_is_explained(folder, arguments, message):
    with pytest.raises(InputError, match=message):
        run(folder, *arguments.split())


def test_a_running_daemon_is_evaluated_as_its_backtest_is(folder, tmp_path):
    expected = run(folder).stdout
    with Daemon(tmp_path, "--combiners", "equal_pool") as daemon, Client(daemon.url) as client:
        client.send(EVENTS, history=True)
        assert eventually(
            lambda: (tmp_path / "forecasts.duckdb").exists() and run(tmp_path).stdout == expected
        )


def histogram(agent, edges, probabilities):
    density = {"kind": "histogram", "edges": edges, "probabilities": probabilities}
    return {"type": "forecast", "stream": "s", "agent": agent, "period": 1, "density": density}


TAILS = [histogram("a", [2, 3, 3.5], [1, 0]), histogram("b", [2, 3, 8], [0.96, 0.04])]


def chance_above_three(folder):
    done = run(folder, "probabilities", "--above", "3", "--format", "json")
    [row] = [row for row in json.loads(done.stdout) if row["role"] == "combiner"]
    return row["probability"], done.stderr


def test_probabilities_come_from_the_density_and_say_when_they_cannot(tmp_path):
    (tmp_path / "e.jsonl").write_text("\n".join(map(json.dumps, TAILS)))
    result = backtest(tmp_path / "e.jsonl", out=tmp_path, combiners=["equal_pool"])
    assert chance_above_three(tmp_path) == (pytest.approx(0.02), "")
    chances = Evaluation(result).probabilities(above=3)["probability"]
    assert chances.tolist() == pytest.approx([0, 0.04, 0.02])
    (tmp_path / "store.duckdb").unlink()
    assert "rebuilt from their quantiles" in chance_above_three(tmp_path)[1]


def test_running_daemon_gives_its_densities(tmp_path):
    with Daemon(tmp_path, "--combiners", "equal_pool") as daemon, Client(daemon.url) as client:
        client.send(TAILS, wait=True)
        eventually(lambda: "equal_pool" in run(tmp_path, "probabilities", "--above", "3").stdout)
        assert chance_above_three(tmp_path) == (pytest.approx(0.02), "")


def test_recessions_say_what_they_find_and_give_two_negative_periods(tmp_path):
    past = {"boom": [2, 2.5, 4, 3.5], "slump": [1, 0.5, -1, -3]}
    outcomes = pd.DataFrame(past, pd.period_range("2020Q1", periods=4, freq="Q"))
    said = {"stream": [*past], "agent": "a", "period": "2021Q1", "mean": [3, -2], "sd": 0.2}
    backtest(pd.DataFrame(said), outcomes, out=tmp_path, combiners=["equal_pool"])
    done = run(tmp_path, "recessions", "--format", "json")
    rows = {
        (r["stream"], round(r["probability"]), round(r["two_negative"]))
        for r in json.loads(done.stdout)
    }
    assert rows == {("boom", 1, 0), ("slump", 0, 1)}
    assert "a peak in the series as it is given" in done.stderr
