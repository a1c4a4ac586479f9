"""Nine built-in agents and `auto` on ten FRED-MD series, beside a random walk.

Usage: python benchmarks/agents.py FRED_MD_FILE [SERIES...]

Each series is its last 400 months, in a two-column file, and gets a backtest of its own. The random
walk is normal, with the root mean square of the last 60 changes as its spread.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd
from daemons import COMMAND
from scipy.special import ndtri

from densecast.config.settings import HUB_LEVELS
from densecast.filters.scores import quantile_loss

AGENTS = "random_walk,dlm,var,tvp_var,tvp_var_sv,ms_var,rolling_sv,dsp,msdsp"
LEVELS = "UNRATE", "FEDFUNDS", "PAYEMS", "HOUST", "CPIAUCSL", "EXJPUSx"
GROWTH = "INDPRO", "RETAILx", "PCEPI", "OILPRICEx"
MONTHS, SPREAD_WINDOW = 400, 60


def walk_wis(series: pd.Series) -> pd.Series:
    levels = np.array(HUB_LEVELS)
    spread = (series.diff() ** 2).rolling(SPREAD_WINDOW).mean() ** 0.5
    known = pd.DataFrame({"last": series.shift(), "sd": spread.shift(), "y": series}).dropna()
    return known.apply(
        lambda row: quantile_loss(row["last"] + row.sd * ndtri(levels), row.y, levels), axis=1
    )


def measure(series: pd.Series, folder: Path) -> dict[str, float]:
    series.to_csv(folder / "series.csv", index_label="date")
    command = [*COMMAND, "backtest", folder / "series.csv"]
    command += ["--out", folder, "--agents", AGENTS, "--combiners", "auto"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"the backtest of {series.name} failed")
    with duckdb.connect(folder / "forecasts.duckdb", read_only=True) as connection:
        scores = connection.sql("FROM scores").df()
    walk = walk_wis(series)
    wis = scores.pivot(index="period", columns="name", values="wis").loc[walk.index]
    pits = scores.query("name == 'auto' and period in @walk.index")["pit"]
    agents = wis.drop(columns="auto").mean() / walk.mean()
    return {
        "auto": wis["auto"].mean() / walk.mean(),
        "best agent": agents.min(),
        "median agent": agents.median(),
        "coverage": pits.between(0.05, 0.95).mean(),
        "finite agents": np.isfinite(wis.drop(columns="auto")).all().sum(),
        "seconds": usage.ru_utime + usage.ru_stime,
        "MB": usage.ru_maxrss / 1024,
    }


if __name__ == "__main__":
    table, rows = pd.read_csv(sys.argv[1], index_col=0), {}
    for name in sys.argv[2:] or LEVELS + GROWTH:
        values = 100 * np.log(table[name]).diff() if name in GROWTH else table[name]
        with TemporaryDirectory() as scratch:
            rows[name] = measure(values.dropna().tail(MONTHS), Path(scratch))
    results = pd.DataFrame(rows).T
    results.loc["mean"] = results.mean()
    print("WIS over the random walk's, and processor time")
    print(results.to_string(float_format="{:.3f}".format))
