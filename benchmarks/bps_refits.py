"""The effective draws a second of `bps` on the US macro agents, for what mixes worst.

Usage: python benchmarks/bps_refits.py FOLDER, where FOLDER holds marginals/.

It judges the last period's intercept, weights and precision from the chains' own draws. It also
runs unchanged under commit 19d2fcf, whose published figures left out the weights.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from densecast.filters import Case, StudentT, make_combiner
from densecast.filters.combiners.bps import chains
from densecast.filters.convergence import convergence


def refits(rows: pd.DataFrame) -> Iterator[dict[str, float]]:
    """Those of one stream, each of which starts from the last."""
    bps, rng = make_combiner("bps"), np.random.default_rng(0)
    s, state = bps.settings, bps.start()
    for count, (_, own) in enumerate(rows.groupby("period"), 1):
        panel = {row.agent: StudentT(row.loc, row.scale, row.df) for row in own.itertuples()}
        state, _ = bps.update(state, Case(panel, own.value.iloc[0]), rng)
        if count % s.refit_every == 0:
            discounts, started = (s.state_discount, s.variance_discount), time.process_time()
            run = chains.run(state.chains, s.sweeps, s.particles, discounts, rng)
            seconds, (ess, rhat) = time.process_time() - started, convergence(run.trace)
            state = state._replace(cloud=run.cloud, chains=run.chains)
            yield {"ms": 1e3 * seconds, "ess": ess, "rhat": rhat, "ess a second": ess / seconds}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "marginals"
    both = pd.read_csv(folder / "forecasts.csv").merge(pd.read_csv(folder / "observations.csv"))
    table = pd.DataFrame(refit for _, rows in both.groupby("stream") for refit in refits(rows))
    print(f"Medians of {len(table)} refits, of which {(table.rhat < 1.1).mean():.0%} have mixed:")
    print(table.median().to_string(float_format="{:.5g}".format))
