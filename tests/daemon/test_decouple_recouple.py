"""The example config, in a real daemon."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import Daemon, eventually

from densecast.config import load_settings
from densecast.config.settings import matches
from densecast.daemon import backtest

pytestmark = pytest.mark.slow

CONFIG = Path(__file__).parents[2] / "docs" / "decouple-recouple.toml"
SERIES = ("INDPRO", "PAYEMS", "HOUST", "RETAILx", "M2SL", "GS10", "OILPRICEx", "S&P 500")


def _fred_md(months):
    """Its lines, and the next month's inflation, which follows the growth of oil prices."""
    rng = np.random.default_rng(0)
    growth = pd.DataFrame(0.01 * rng.normal(size=(months + 1, len(SERIES))), columns=SERIES)
    growth.loc[months - 1, "OILPRICEx"] = 0.02
    growth["CPIAUCSL"] = 0.5 * growth.OILPRICEx.shift(fill_value=0)
    growth["CPIAUCSL"] += 0.0005 * rng.normal(size=months + 1)
    levels = 100 * np.exp(growth.cumsum())
    levels.index = [f"{t % 12 + 1}/1/{2000 + t // 12}" for t in levels.index]
    header, *rows = levels[:months].to_csv(index_label="sasdate").splitlines()
    return [header, "Transform:" + ",5" * len(SERIES) + ",6", *rows], growth.CPIAUCSL[months]


def test_a_month_added_to_the_watched_table_gives_a_new_forecast(tmp_path):
    (tmp_path / "fred").mkdir()
    lines, inflation = _fred_md(months=61)

    def forecast(lines, period):
        empty = "," * (len(SERIES) + 1)
        (tmp_path / "fred" / "current.csv").write_text("\n".join([*lines, empty, ""]))

        def issued():
            rows = daemon.get("/v1/forecasts/latest")
            return {row["combiner"]: row for row in rows if row["period"] == period}

        return eventually(issued)

    with Daemon(tmp_path / "data", "--config", shutil.copy(CONFIG, tmp_path)) as daemon:
        forecast(lines[:-1], "2005-01")
        new = forecast(lines, "2005-02")
    assert (new["bps"]["stream"], new["bps"]["n_agents"]) == ("CPIAUCSL", 8)

    whole = backtest(tmp_path / "fred", config=CONFIG, combiners="equal_pool")
    assert new["equal_pool"]["mean"] == pytest.approx(whole.latest_forecasts["mean"].item())
    said = whole.agent_forecasts.query("period == '2005-02'").set_index("agent")["mean"]
    assert (said - inflation).abs().idxmin() == "prices"
    assert new["equal_pool"]["mean"] < new["bps"]["mean"] < inflation


def test_the_groups_are_those_of_fred_md(datasets):
    groups = load_settings(CONFIG).for_stream("CPIAUCSL").predictor_groups
    table = pd.read_csv(datasets / "fred" / "fred-md-groups.csv")
    table = table[~table.series.str.startswith("NAPM")]  # no longer in FRED-MD
    ours = {
        frozenset(name for name in table.series if any(matches(name, p) for p in patterns))
        for patterns in groups.values()
    }
    assert ours == {frozenset(rows.series) for _, rows in table.groupby("group")}
