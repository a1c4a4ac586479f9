"""What `export` says of a round before it is published, and when `auto` gives no forecast."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from densecast.daemon import backtest
from densecast.daemon.cli import app

WEEKS = pd.date_range("2031-01-04", periods=16, freq="7D")


def run(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


def save(folder, last_round, jump=0.0):
    """A rate near 6. Agents a, b and c forecast it, and x and y forecast its change."""
    rng = np.random.default_rng(0)
    outcomes = 6 + 0.1 * rng.normal(size=len(WEEKS))
    rows = [
        {"agent": agent, "period": week, "issued_at": week - pd.Timedelta(days=5), "sd": 0.1}
        | {"mean": 0.05 * rng.normal() + 6 * (agent in "abc") + jump * (week == WEEKS[-1])}
        for week in WEEKS
        for agent in (last_round if week == WEEKS[-1] else "abcxy")
    ]
    pd.DataFrame(rows).assign(stream="s").to_csv(folder / "f.csv", index=False)
    pd.DataFrame({"date": WEEKS, "s": outcomes})[:-1].to_csv(folder / "y.csv", index=False)
    return folder / "f.csv", folder / "y.csv"


def said(folder, last_round, **settings):
    backtest(*save(folder, last_round), out=folder / "out", **settings)
    return run("export", "--data", folder / "out").stderr


def test_sound_round_names_who_is_in_and_out_and_warns_of_nothing(tmp_path):
    assert said(tmp_path, "abcx", combiners=["median"], benchmarks=["x"]).splitlines() == [
        "Round 2031-04-14 combines 3 agent(s): a, b, c",
        "  Not used, as a benchmark: x",
        "  Not used, in the round of 2031-04-07, but sent nothing usable now: y",
    ]


def test_round_of_few_and_discredited_agents_far_from_the_last_outcome_is_warned_of(tmp_path):
    text = said(tmp_path, "xy", combiners=["median"])
    assert "warning: fewer than 3 agents are behind 1 task(s) (such as s for 2031-04-19)" in text
    assert "rest mostly on agents whose CRPS has been over 3 times that of median: x, y" in text
    assert "lie far from the last outcome" in text


def test_auto_abstains_when_only_agents_in_the_wrong_unit_are_left(tmp_path):
    done = run("backtest", *save(tmp_path, "xy"), "--out", tmp_path / "out", "--combiners", "auto")
    assert "the only agents left (x, y) have been far worse than others" in done.stderr
    exported = run("export", "--data", tmp_path / "out")
    assert "2031-04-19" not in exported.stdout
    assert "the round of 2031-04-14, but auto gave no forecast in it" in exported.stderr


@pytest.mark.parametrize(("last_round", "jump", "median"), [("ab", -6, 0), ("xy", 6, 6)])
def test_auto_follows_good_agents_far_away_and_poor_ones_nearby(tmp_path, last_round, jump, median):
    [row] = backtest(
        *save(tmp_path, last_round, jump), combiners=["auto"]
    ).latest_forecasts.itertuples()
    assert (row.period, round(row.q50)) == ("2031-04-19", median)


def test_shock_in_the_past_does_not_excuse_a_forecast_in_another_unit(tmp_path):
    outcomes = pd.DataFrame({"date": WEEKS[:6], "s": [3.5, 3.5, 14.7, 6.1, 6.0, 6.1]})
    said = {"stream": "s", "agent": [*"abc"], "period": WEEKS[6], "mean": 0.06, "sd": 0.01}
    backtest(pd.DataFrame(said), outcomes, out=tmp_path, combiners=["median"])
    assert "the median is 0.06, and that was 6.1" in run("export", "--data", tmp_path).stderr
