"""How well refits mix on the US macro agents: the share whose R-hat is under 1.1.

Usage: python benchmarks/mixing.py FOLDER [COMBINER ...], where FOLDER holds marginals/ and
joint.jsonl. `tvw` runs on the marginals, and `joint:tvw` on the six series together. With no
names, it runs every combiner that refits.
"""

import sys
import time
from pathlib import Path

import pandas as pd

from densecast.daemon import backtest
from densecast.filters import COMBINERS, JOINT_COMBINERS

LIMIT = 1.1
JOINT = "joint:"


def measure(folder: Path, name: str) -> dict[str, float]:
    path = folder / ("joint.jsonl" if name.startswith(JOINT) else "marginals")
    started = time.process_time()
    result = backtest(path, combiners=[name.removeprefix(JOINT)], threads=1)
    seconds = time.process_time() - started
    refits = result.diagnostics.query("kind == 'refit'")
    rhats = refits["rhat"].astype(float)  # a refit that failed has none, and counts as unmixed
    return {
        "refits": len(refits),
        "share_mixed": (rhats < LIMIT).mean(),
        "median_rhat": rhats.median(),
        "worst_rhat": rhats.max(),
        "median_ess": refits["ess"].median(),
        "seconds": seconds,
    }


def refitting() -> list[str]:
    return [
        prefix + name
        for prefix, registry in (("", COMBINERS), (JOINT, JOINT_COMBINERS))
        for name, combiner in registry.items()
        if getattr(combiner.settings, "refit_every", 0)
    ]


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:] or refitting()
    table = pd.DataFrame({name: measure(folder, name) for name in names}).T
    print(table.to_string(float_format="{:.4g}".format))
