"""The guide for an energy desk, followed on prices in the form of its download."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import Daemon, densecast, eventually

GUIDE = (Path(__file__).parents[1] / "docs" / "guides/energy.md").read_text()


def _blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def _prices(models):
    """Three weeks to the guide's tomorrow. All the models miss a shock that each day shares."""
    rng = np.random.default_rng(0)
    hours = pd.date_range(end="2018-01-01 23:00", periods=21 * 24, freq="h")
    shape = 40 + 15 * np.sin(np.pi * hours.hour.to_numpy() / 24)
    price = shape + rng.normal(0, 5, 21).repeat(24) + rng.normal(0, 1, len(hours))
    forecasts = {name: shape + rng.normal(0, 1, len(hours)) for name in models}
    return pd.DataFrame({"Real price": price, **forecasts}, hours)


@pytest.mark.slow
def test_the_guide_ends_with_tomorrows_curve_and_baseload_price(tmp_path):
    lines = [shlex.split(line) for line in "".join(_blocks("sh")).splitlines()]
    check, backtest, run, *questions = (x[1:] for x in lines if x[0] == "densecast")
    [route] = re.findall(r"curl 'http://127.0.0.1:8750(.*?)'", GUIDE)
    morning, auction = (pd.read_csv(io.StringIO(each), index_col=0) for each in _blocks("csv"))
    table = _prices([*morning, "DNN Ensemble", "LEAR Ensemble"])
    tomorrow = table[-24:].rename_axis(morning.index.name)
    table[:-24].to_csv(tmp_path / "history.csv")
    (tmp_path / "densecast.toml").write_text(_blocks("toml")[0])
    (inbox := tmp_path / "inbox").mkdir()

    done = [densecast(*each, cwd=tmp_path) for each in (check, backtest)]
    assert [(each.returncode, "warning" in each.stderr) for each in done] == [(0, False)] * 2
    assert re.search(r"auto +combiner +480 ", done[1].stdout)

    flags = {flag: tmp_path / path for flag, path in zip(run[1::2], run[2::2], strict=True)}
    with Daemon(flags.pop("--data"), *(x for pair in flags.items() for x in pair)) as daemon:
        tomorrow[[*morning]].to_csv(inbox / "forecasts.csv")
        curve = eventually(lambda: daemon.http.get(route).json())
        assert (len(curve), curve[0]["period"]) == (24, "2017-12-31T23:00:00Z")
        assert {x["issued_at"] for x in curve if x["cause"] == "forecast"} == {
            "2017-12-31T08:00:00Z"
        }

        answers = (densecast(*each, "--format", "csv", cwd=tmp_path).stdout for each in questions)
        base, peak, negative = (pd.read_csv(io.StringIO(each)).iloc[0] for each in answers)
        means, sds = (np.array([row[key] for row in curve]) for key in ("mean", "sd"))
        assert (base["mean"], peak["mean"]) == pytest.approx((means.mean(), means[8:20].mean()))
        assert 0.7 * sds.mean() < base["sd"] < 1.1 * sds.mean()  # independent hours would give 0.2
        assert negative["probability"] < 0.05

        tomorrow.assign(as_of=auction["as_of"].iloc[0])[[*auction]].to_csv(inbox / "prices.csv")
        eventually(lambda: not daemon.http.get(route).json())
        assert [feed["health"] for feed in daemon.get("/v1/feeds")] == ["ok"]
