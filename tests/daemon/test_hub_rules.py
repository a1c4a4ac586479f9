"""A hub's levels, bounds and designations hold wherever its files go, and scores are fair."""

import csv

import numpy as np
import pandas as pd
import pytest
from hub_files import ROUND, TARGET, HubFolder, after, model_task, outcome, rows
from processes import Daemon, eventually
from scipy.stats import norm
from typer.testing import CliRunner

from densecast.config import InputError
from densecast.config.settings import HUB_LEVELS
from densecast.daemon import Client, backtest
from densecast.daemon.cli import app
from densecast.daemon.evaluation import Evaluation
from densecast.daemon.exports import round_versions
from densecast.daemon.ingest.requests import Request
from densecast.daemon.readers import read_path_columns

NINE = [0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975]
ROUNDS = [after(ROUND, 7 * week) for week in range(6)]
ENDS = [after(day, 7) for day in ROUNDS]
OUTCOMES = dict(zip(ENDS, [1.5, 0.2, 2.5, -0.5, 3.1, 1.1], strict=True))
SPREADS = {"a-m": (1, 1), "b-m": (2, 3), "c-m": (0.5, 2), "hub-ensemble": (1.5, 1.5)}


def quantiles(model):
    return dict(zip(NINE, np.maximum(norm.ppf(NINE, *SPREADS[model]), 0).tolist(), strict=True))


def run(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    hub = HubFolder(tmp_path_factory.mktemp("hub"))
    output = {"quantile": {"output_type_id": {"required": NINE}, "value": {"minimum": 0}}}
    hub.configure(model_task(output, reference_date=ROUNDS, target_end_date=ENDS))
    for start in ROUNDS:
        for model in SPREADS:
            hub.submit(rows(quantiles(model), start=start), model, start)
    hub.write("target-data/time-series.csv", [outcome(y, day) for day, y in OUTCOMES.items()])
    hub.write("model-metadata/c-m.yml", "designated_model: false")
    return hub


def test_leaderboard_ratio_is_that_of_the_exported_files(hub, tmp_path):
    backtest(hub.root, out=tmp_path, combiners=["auto"], benchmarks=["hub-ensemble"])
    run("export", "--data", tmp_path, "--hub", hub.root, "--out", tmp_path, "--round", "all")

    def loss(folder):
        total = 0.0
        for path in folder.iterdir():
            for row in csv.DictReader(path.read_text().splitlines()):
                miss = OUTCOMES[row["target_end_date"]] - float(row["value"])
                total += miss * (float(row["output_type_id"]) - (miss < 0))
        return total

    by_hand = loss(tmp_path / "model-output/densecast-auto")
    by_hand /= loss(hub.root / "model-output/hub-ensemble")
    board = Evaluation(tmp_path).leaderboard("hub-ensemble").set_index("name")
    assert board.loc["auto", "relative_wis"] == pytest.approx(by_hand, rel=1e-9)


def test_one_forecast_has_one_wis_whatever_its_role():
    table = pd.DataFrame({"quantile": NINE, "value": norm.ppf(NINE), "actual": 0.4, "period": 1})
    both = pd.concat([table.assign(stream="s", agent=name) for name in ("solo", "official")])
    scores = backtest(both, combiners=["equal_pool"], benchmarks=["official"]).scores
    assert scores["wis"].tolist() == pytest.approx([scores["wis"][0]] * 3)


def test_bounds_and_levels_hold_in_sql_and_refuse_no_outcome(hub):
    result = backtest(hub.root, combiners=["auto", "bps"])
    assert {tuple(levels) for levels in result.forecasts["levels"]} == {
        tuple(sorted({*NINE, *HUB_LEVELS}))
    }
    assert min(map(min, result.forecasts["quantiles"])) == 0
    assert result.observations["value"].min() == -0.5


def test_hubs_levels_are_published_beside_ones_own_and_are_those_scored(hub):
    usual, own = (backtest(hub.root, combiners=["bma"], **x) for x in ({}, {"levels": [0.3]}))
    assert list(own.forecasts["levels"][0]) == sorted([0.3, *NINE])
    assert own.scores["wis"].tolist() == pytest.approx(usual.scores["wis"].tolist())


def test_designated_only_makes_the_others_benchmarks(hub):
    result = backtest(hub.root, combiners=["equal_pool"], designated_only=True)
    assert set(result.scores.query("role == 'benchmark'")["name"]) == {"c-m"}
    assert set(result.weights["agent"]) == SPREADS.keys() - {"c-m"}


def test_rules_outlast_a_restart_and_a_change_of_settings(hub, make_rig):
    rig = make_rig(levels=[0.5])
    rig.submit(Request(read_path_columns([hub.root]).batch, history=True))
    rig.restart(combiners="bps,median")
    density = {"kind": "normal", "mean": 0.1, "sd": 1}
    event = {"stream": f"{TARGET}/US", "agent": "a-m", "period": after(ENDS[-1], 7)}
    rig.post({"type": "forecast", **event, "density": density})
    assert rig.rows("SELECT DISTINCT levels, quantiles[1] FROM latest_forecasts") == [(NINE, 0)]
    assert rig.problems() == []


def test_leave_out_takes_one_agent_out_of_one_round(hub, tmp_path):
    (config := tmp_path / "c.toml").write_text(f'leave_out = {{ {ROUNDS[-1]} = ["b-m"] }}')
    backtest(hub.root, out=tmp_path / "before", combiners=["equal_pool"])
    with pytest.raises(InputError, match="these results were made without that setting"):
        run("export", "--data", tmp_path / "before", "--config", config)
    result = backtest(hub.root, out=tmp_path / "after", config=config, combiners=["equal_pool"])
    assert result.final_forecasts.sort_values("period")["n_agents"].tolist() == [4] * 5 + [3]
    said = run("export", "--data", tmp_path / "after", "--config", config).stderr
    assert "combines 3 agent(s): a-m, c-m, hub-ensemble\n  Not used, by leave_out: b-m" in said


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York"])
def test_a_hubs_rounds_keep_their_dates_in_any_timezone(hub, tmp_path, zone):
    config = tmp_path / "c.toml"
    config.write_text(f'timezone = "{zone}"\nleave_out = {{ {ROUNDS[-1]} = ["b-m"] }}')
    backtest(hub.root, out=tmp_path, config=config, combiners=["equal_pool"])
    assert run("export", "--data", tmp_path, "--config", config).stderr.splitlines() == [
        f"Round {ROUNDS[-1]} combines 3 agent(s): a-m, c-m, hub-ensemble",
        "  Not used, by leave_out: b-m",
    ]


def test_export_warns_of_a_hubs_files_that_the_results_lack(hub, tmp_path):
    def warnings(unread, *flags):
        files = [x for x in hub.root.glob("model-output/*/*") if not x.name.startswith(unread)]
        backtest(*files, out=tmp_path / "r", combiners=["equal_pool"])
        done = run("export", "--data", tmp_path / "r", "--hub", hub.root, "--out", tmp_path, *flags)
        return [line.partition(";")[0] for line in done.stderr.splitlines() if "lack" in line]

    start = f"warning: these results lack the hub's forecasts for {ROUNDS[-1]} by "
    assert warnings(f"{ROUNDS[-1]}-b-m") == [start + "b-m"]
    assert warnings(f"{ROUNDS[-1]}", "--model", "hub-ensemble") == [start + "a-m, b-m, c-m"]
    assert warnings(f"{ROUNDS[-1]}", "--round", ROUNDS[-2]) == []


def test_leave_out_reaches_the_open_round_of_a_live_store(hub, make_rig):
    rig = make_rig(combiners="equal_pool")
    rig.submit(Request(read_path_columns([hub.root / "model-output"]).batch, history=True))
    rig.restart(leave_out={ROUNDS[-1]: ["b-m"]})
    [version] = round_versions(rig.database.connection, "equal_pool", "latest")
    assert rig.one(f"SELECT n_agents FROM forecasts WHERE version = {version.number}") == 3


@pytest.mark.parametrize("how", ["send", "feed"])
def test_rules_reach_a_daemon(hub, tmp_path, how):
    feed = f'[feed.hub]\npath = "{hub.root}"\nsettle = 0.01' * (how == "feed")
    (config := tmp_path / "c.toml").write_text(f'combiners = ["bma"]\nlevels = [0.5]\n{feed}')
    with Daemon(tmp_path / "data", "--config", config) as daemon, Client(daemon.url) as client:
        if how == "send":
            run("send", hub.root, "--url", daemon.url)
        [row] = eventually(client.latest)
    assert (row["levels"], row["quantiles"][0]) == (NINE, 0)
