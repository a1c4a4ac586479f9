"""The filters and samplers, each beside a peer that does the same work."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from densecast.filters import Case, JointCase, JointNormal, StudentT, make_combiner
from densecast.filters.arrays import take
from densecast.filters.combiners import JOINT_COMBINERS
from densecast.filters.combiners.bps import chains, cloud
from densecast.filters.combiners.bps.dlm import Periods
from densecast.filters.combiners.joint_bps import chains as joint_chains
from densecast.filters.combiners.tvw import cloud as tvw_cloud
from densecast.filters.combiners.tvw.model import TvwModel
from densecast.filters.densities.base import SCORES
from densecast.filters.lanes import LANES

from . import bps_step
from .figures import Figure, duration, race, ratio, seconds
from .joint_sweep import JointGibbs
from .peers import peers

PARTICLES, STEPS, DF = 2_000, 20, 8.0
DISCOUNTS = 0.99, 0.95
SAMPLERS = "bps", "tvw", "ssm", "vecm", "vecm_ms", "vecm_ms_mu", "ims"


def measure() -> Iterator[Figure]:
    # glibc raises its threshold for returning memory to the largest block freed so far. Without
    # this, whichever side allocates more would be timed on page faults.
    np.empty(30_000_000, np.uint8)
    with peers() as peer:
        yield _bps_sweep(peer)
        yield from map(_bps_step, (4, 8))
        yield _tvw_step(peer)
    yield _joint_sweep()
    yield from map(_effective_draws, SAMPLERS)


def bps_problem(agents: int, particles: int) -> tuple[cloud.Cloud, Periods]:
    """A cloud that has seen 30 periods, and a further period."""
    state = _taught(make_combiner("bps", particles=particles), *_panel(30, agents))
    return state.cloud, Periods(*(part[-1:] for part in state.chains.window))


def _panel(periods: int, agents: int) -> tuple[np.ndarray, np.ndarray]:
    """Outcomes, and the locations of the agents' Student-t's."""
    rng = np.random.default_rng(0)
    return rng.normal(size=periods), rng.normal(0, 0.5, (periods, agents))


def _taught(combiner, outcomes: np.ndarray, locs: np.ndarray):
    state, rng = combiner.start(), np.random.default_rng(1)
    for outcome, row in zip(outcomes.tolist(), locs.tolist(), strict=True):
        panel = {str(j): StudentT(loc, 1.0, DF) for j, loc in enumerate(row)}
        state, _ = combiner.update(state, Case(panel, outcome), rng)
    return state


def _steps(update: Callable, start) -> float:
    """The mean time of a step, over a short run in which each step feeds the next."""
    states = [start]
    return seconds(lambda: states.append(update(states.pop())[0]), STEPS)


def _bps_sweep(peer: Callable[..., float]) -> Figure:
    (outcomes, locs), rng, sweeps = _panel(200, 5), np.random.default_rng(2), 36
    start = _taught(make_combiner("bps", window=200), outcomes, locs).chains
    given = {"outcomes": outcomes, "locs": locs, "scales": 1 + 0 * locs, "dfs": DF + 0 * locs}
    theirs, ours = race(
        9,
        partial(peer, "dynbps_sweep", sweeps=5, **given),
        lambda: seconds(lambda: chains.run(start, sweeps, 1_024, DISCOUNTS, rng)) / sweeps / LANES,
    )
    return ratio("dynbps / bps, a Gibbs sweep of one chain", theirs, ours)


def _bps_step(agents: int) -> Figure:
    (start, period), rng = bps_problem(agents, PARTICLES), np.random.default_rng(2)
    rest = {"period": period, "discounts": DISCOUNTS, "rng": rng}
    times = race(
        40,
        partial(
            _steps, partial(bps_step.numpy_update, **rest), bps_step.as_numpy(start, agents + 1)
        ),
        partial(_steps, partial(cloud.update, **rest), start),
    )
    return ratio(f"NumPy / bps, a filter step with {agents} agents", *times)


def _tvw_step(peer: Callable[..., float]) -> Figure:
    tvw, rng = make_combiner("tvw", particles=PARTICLES), np.random.default_rng(2)
    state = _taught(tvw, *_panel(30, 5))
    period = take(state.window.periods, [-1])
    given = {"scores": SCORES, "table": period.tables[0, 0], "tilts": period.tilts.ravel()}
    given |= {"outcome": period.outcomes.item(), "settings": tvw.settings.model_dump()}
    update = partial(tvw_cloud.update, TvwModel(tvw.settings), period=period, rng=rng)
    times = race(
        40,
        partial(peer, "particles_step", size=PARTICLES, steps=STEPS + 1, **given),
        partial(_steps, update, state.cloud),
    )
    return ratio("particles / tvw, a filter step with 5 agents", *times)


def _joint_sweep() -> Figure:
    rng, sweeps, names = np.random.default_rng(0), 4, list("abcdef")
    outcomes, means = rng.normal(size=(180, 6)), rng.normal(0, 0.5, (180, 5, 6))
    covariance = 0.7 * np.eye(6) + 0.3
    bps = JOINT_COMBINERS["bps"](window=180, particles=LANES)
    state = bps.start()
    for outcome, rows in zip(outcomes.tolist(), means, strict=True):
        panel = {str(j): JointNormal(names, row, covariance) for j, row in enumerate(rows)}
        state, _ = bps.update(state, JointCase(panel, dict(zip(names, outcome, strict=True))), rng)
    gibbs = JointGibbs(outcomes, means, np.tile(covariance, (180, 5, 1, 1)), (0.99, 0.99), rng)
    run = partial(joint_chains.run, state.chains, sweeps, LANES, bps._dynamics, rng)
    times = race(7, partial(seconds, gibbs.sweep, 8), lambda: seconds(run) / sweeps / LANES)
    return ratio("NumPy / multivariate bps, a sweep of one chain", *times)


def _effective_draws(name: str) -> Figure:
    """Of the quantity that mixes worst, over refits that each start from the last."""
    combiner, rng = make_combiner(name), np.random.default_rng(2)
    states, sizes = [_taught(combiner, *_panel(120, 5))], []

    def refit() -> None:
        state, info = combiner.refit(states.pop(), rng)
        states.append(state)
        sizes.append(info.ess)

    [times] = race(5, partial(seconds, refit))
    detail = f"{np.median(sizes[1:]):.0f} in {duration(times)}"
    return Figure(f"{name}, effective draws of a refit", sizes[1:] / times, "a second", detail)
