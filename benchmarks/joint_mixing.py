"""Effective draws a second of joint `bps`'s refits on the US macro agents, of what mixes worst.

Usage: python benchmarks/joint_mixing.py FOLDER, where FOLDER holds joint.jsonl. It reads the chains
themselves, every weight included, so it measures an earlier release in the same way.
"""

import json
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from densecast.filters import JointCase, joint, make_joint_combiner
from densecast.filters.combiners.joint_bps import chains
from densecast.filters.convergence import convergence

MEASURE_EVERY = 16  # periods


def read_cases(path: Path) -> list[JointCase]:
    panels, outcomes = defaultdict(dict), {}
    for event in map(json.loads, path.read_text().splitlines()):
        if event["type"] == "forecast":
            panels[event["period"]][event["agent"]] = joint.from_dict(event["density"])
        else:
            outcomes[event["period"]] = event["value"]
    return [JointCase(panels[t], outcomes[t]) for t in sorted(panels.keys() & outcomes.keys())]


def measure(cases: list[JointCase]) -> dict[str, float]:
    """Medians over the refits that have a full window."""
    bps, rng, rows = make_joint_combiner("bps"), np.random.default_rng(0), []
    state, settings = bps.start(), bps.settings
    for t, case in enumerate(cases, 1):
        started = time.process_time()
        state, _ = bps.update(state, case, rng)
        updated = time.process_time()
        if t % settings.refit_every:
            continue
        state, _ = bps.refit(state, rng)
        seconds = time.process_time() - updated
        if t >= settings.window and t % MEASURE_EVERY == 0:
            run = chains.run(state.chains, settings.sweeps, settings.particles, bps._dynamics, rng)
            ess, rhat = convergence(run.trace)
            rows.append([1_000 * (updated - started), seconds, rhat, ess, ess / seconds])
    names = "Update, ms", "Refit, s", "R-hat", "Effective draws", "Effective draws a second"
    return dict(zip(names, np.median(rows, axis=0).tolist(), strict=True))


if __name__ == "__main__":
    for name, value in measure(read_cases(Path(sys.argv[1]) / "joint.jsonl")).items():
        print(f"{name}: {value:.3g}")
