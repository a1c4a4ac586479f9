"""Every combiner on the US macro agents' forecasts, by score and by processor time.

Usage: python benchmarks/combiners.py FOLDER, where FOLDER holds marginals/ and joint.jsonl.
"""

import sys
import time
from pathlib import Path

import pandas as pd

from densecast.daemon import backtest
from densecast.filters import COMBINERS, GROUP_COMBINERS, JOINT_COMBINERS

START = "2001-01"
SERIES = ["stream", "variable"]


def measure(path: Path, name: str) -> dict[str, float]:
    """The compiler runs in another process, so its time is not counted."""
    started = time.process_time()
    result = backtest(path, combiners=[name], start=START, threads=1)
    seconds = time.process_time() - started
    scores = result.scores.query("period >= @START").dropna(subset="variable")
    average = scores.query("role == 'agent'").groupby([*SERIES, "period"])["error"].mean()
    own = scores.query("role == 'combiner'").set_index([*SERIES, "period"])["error"]
    msfe = (own**2).groupby(SERIES).mean()
    board = result.leaderboard.set_index("name").loc[name]
    figures = board.filter(["log_score", "joint_log_score", "relative_crps", "coverage"]).to_dict()
    figures["msfe_ratio"] = (msfe / (average**2).groupby(SERIES).mean()).mean()
    by_variable = {} if path.is_dir() else msfe.droplevel("stream").to_dict()
    return figures | by_variable | {"seconds": seconds}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for path, names in (
        (folder / "marginals", GROUP_COMBINERS | COMBINERS),
        (folder / "joint.jsonl", JOINT_COMBINERS),
    ):
        table = pd.DataFrame({name: measure(path, name) for name in names}).T
        table["time_ratio"] = table["seconds"] / table["seconds"]["equal_pool"]
        print(f"{path.name}\n{table.to_string(float_format='{:.4f}'.format)}\n", flush=True)
