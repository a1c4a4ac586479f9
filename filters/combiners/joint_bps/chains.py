"""The sampler: `LANES` chains over a rolling window, side by side, from one prior.

A sweep filters V forward and samples it backward. It then moves the coefficients with the latent
draws integrated out (`collapsed`), and each period's latent scores and noise. Every third sweep
also draws the coefficients given the scores, by filtering forward and sampling backward, which is
the dearest step.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, each, kernel, long_kernel
from ...lanes import LANES, Lanes, empty_rows, load, store, where_positive
from ..bps.chains import burn_in, spread
from ..bps.dlm import at
from ..bps.triangles import add, exponentials, mean_and_deviation, normals, put
from . import collapsed, sur, wishart
from .cloud import Beliefs, Cloud, Latent, Priors, take
from .sur import Dynamics, Periods

_KEEP = (-0.6,) * 5 + (0.9,)
"""By sweep, the share of their departure from their conditional mean that the scores keep. To
overshoot the mean speeds mixing, and the short step serves agents that are far from normal."""
_DRAW_EVERY = 3  # sweeps


class Chains(NamedTuple):
    priors: Priors  # what the filter knew before each period; the chains share the first
    window: Periods
    latent: Latent


class Run(NamedTuple):
    """The result of a refit."""

    chains: Chains
    cloud: Cloud
    acceptance: float
    theta: Floats  # (periods, coefficients): posterior means
    last: Floats  # (periods, coefficients, LANES): the draws that go with `chains.latent`
    trace: Floats  # (sweeps, chains, quantities): the last coefficients and K's diagonal


def extend(chains: Chains, newest: Chains, length: int) -> Chains:
    """Add a period, and keep the last `length`."""
    return each(lambda old, new: np.concatenate([old, new])[-length:], chains, newest)


def run(chains: Chains, sweeps: int, particles: int, dynamics: Dynamics, rng: Generator) -> Run:
    """Sweep the chains, whose window must not be empty, and turn their draws into particles."""
    priors, window, _ = chains
    latent = each(np.copy, chains.latent)
    block, start = (np.tile(part[0], LANES) for part in priors[:2])
    kept, picks = spread(sweeps, particles)
    delta = dynamics.delta
    plan = collapsed.plan(window, delta)
    ends = {}
    trace = []
    total = np.zeros(())
    accepted = 0.0
    for sweep in range(sweeps + 1):
        squares, df, precisions = _draw_noise(start, priors.dfs[0], window, latent, dynamics, rng)
        if sweep - 1 in kept or sweep % _DRAW_EVERY == 0:
            marks = _filter(block, window, latent, delta)
        if sweep - 1 in kept:
            ends[sweep - 1] = marks[-1].copy(), squares
        if sweep == sweeps:
            break
        if sweep % _DRAW_EVERY == 0:
            theta, term_priors = _go_back(marks, window, latent, plan.terms, delta, rng)
        collapsed.move(window, plan, term_priors, theta, latent, delta, rng)
        keep = _KEEP[sweep % len(_KEEP)]
        accepted += _move_all(window, latent, theta, keep, dynamics.noise_df, rng) / sweeps
        if sweep >= burn_in(sweeps):
            total = total + theta.mean(axis=2)
            trace.append(np.vstack([theta[-1], precisions]).T)
    blocks, sums = (take(np.array([ends[k][part] for k in kept]), picks) for part in (0, 1))
    cloud = Cloud(Beliefs(blocks, sums, df), np.arange(particles))
    moved = chains._replace(latent=latent)
    return Run(
        chains=moved,
        cloud=cloud,
        acceptance=accepted,
        theta=total / len(trace),
        last=theta,
        trace=np.array(trace),
    )


@long_kernel
def _draw_noise(
    start: Floats, df: float, window: Periods, latent: Latent, dynamics: Dynamics, rng: Generator
) -> tuple[Floats, float, Floats]:
    """Redraw `latent.noise` in place. Return the last squares, df and diagonal of K."""
    length, size = window.outcomes.shape
    squares, dfs = np.empty((length + 1, len(start), LANES)), np.full(length + 1, df)
    put(squares[0], start)
    for t in range(length):
        put(squares[t + 1], wishart.learn(squares[t], latent.shocks[t], window.worths[t], dynamics))
        dfs[t + 1] = wishart.next_df(dfs[t], window.worths[t], dynamics)
    factor = wishart.draw_precision(squares[length], size, float(dfs[length]), rng)
    diagonal = np.empty((size, LANES))
    for r in range(size):
        store(diagonal, r, load(factor, r * (r + 3) // 2))
    for t in range(length - 1, -1, -1):
        factor = wishart.step_back(factor, squares[t + 1], size, dfs[t + 1], dynamics.beta, rng)
        mixing = load(latent.mixing[t], 0)
        put(latent.noise[t], wishart.covariance(factor, window.shapes[t], mixing))
    return squares[length].copy(), float(dfs[length]), diagonal


@kernel
def _stride(length: int) -> int:
    return int(np.sqrt(length))


@kernel
def _blocks(count: int, rows: int) -> Floats:
    return empty_rows(count * rows).reshape(count, rows, LANES)


@long_kernel
def _filter(block: Floats, window: Periods, latent: Latent, delta: float) -> Floats:
    """Filter the window. Return the block before every `_stride` periods, and after the last.

    All of them would take hundreds of megabytes for a dozen variables.
    """
    length = len(window.outcomes)
    stride = _stride(length)
    marks = _blocks((length - 1) // stride + 2, len(block))
    put(marks[0], block)
    for t in range(length):
        design = sur.regressors(window, t, latent.scores[t])
        before, after = marks[(t + stride - 1) // stride], marks[t // stride + 1]
        sur.learn(after, before, window, t, design, latent.noise[t], delta)
    return marks


@long_kernel
def _go_back(
    marks: Floats, window: Periods, latent: Latent, terms: Ints, delta: float, rng: Generator
) -> tuple[Floats, Floats]:
    """Sample the coefficients backward. Also return the priors that `collapsed` needs.

    theta[t] ~ N(pull theta[t + 1] + (1 - pull) m, (1 - pull) C), where `pull` is the discount, or
    0 at the window's end. A block holds C divided by the discount.
    """
    length, size = len(window.outcomes), window.floors[0].size
    stride, theta = _stride(length), np.zeros((length + 1, size, LANES))
    blocks, priors = _blocks(stride, marks.shape[1]), np.zeros((1 + terms.max(), *marks.shape[1:]))
    one = load(theta[0], 0) + 1.0
    for mark in range(len(marks) - 2, -1, -1):
        block, first, stop = marks[mark], mark * stride, min((mark + 1) * stride, length)
        for t in range(first, stop - 1):
            design = sur.regressors(window, t, latent.scores[t])
            sur.learn(blocks[t - first], block, window, t, design, latent.noise[t], delta)
            block = blocks[t - first]
        for t in range(stop - 1, first - 1, -1):
            block = marks[mark + 1] if t == stop - 1 else blocks[t - first]
            mean, deviation = mean_and_deviation(block, normals(size, rng))
            pull = delta if t < length - 1 else 0.0
            add(theta[t], pull * one, theta[t + 1])
            add(theta[t], (1 - pull) * one, mean)
            add(theta[t], np.sqrt((1 - pull) * delta) * one, deviation)
            if terms[t]:
                drift = theta[t + 1].copy()
                add(drift, -1.0 * one, theta[t])
                collapsed.add_prior(priors[terms[t]], block, 1 / (1 - delta), drift)
    add(priors[0, at(size, 0) :], -1.0 * one, marks[0, at(size, 0) :])
    collapsed.add_prior(priors[0], marks[0], 1.0, theta[0])
    return theta[:length], priors


@long_kernel
def _move_all(
    window: Periods, latent: Latent, theta: Floats, keep: float, df: float, rng: Generator
) -> float:
    """Run `_move` on every period, and return the share of proposals that were accepted."""
    accepted = np.empty((len(theta), LANES))
    for t in range(len(theta)):
        store(accepted, t, _move(window, t, latent, theta[t], keep, df, rng))
    return float(accepted.mean())


@kernel
def _move(
    window: Periods, t: int, latent: Latent, theta: Floats, keep: float, df: float, rng: Generator
) -> Lanes:
    """Redraw one period's scores, mixing and shocks. Return 1 in each lane whose scores moved.

    The proposal keeps the linearised conditional, so what that leaves out decides.
    """
    scores, noise, observed = latent.scores[t], latent.noise[t], window.observed[t]
    linear, loadings = sur.linearise(window, t, theta)
    root = sur.observed_root(noise, observed)
    total_root = sur.observed_root(sur.plus_gram(noise, loadings), observed)
    proposed = sur.propose(scores, keep, linear, loadings, root, total_root, rng)
    misses = sur.errors(window, t, sur.regressors(window, t, scores), theta)
    others = sur.errors(window, t, sur.regressors(window, t, proposed), theta)
    margin = (
        2.0 * load(exponentials(1, rng), 0)
        + sur.distance(root, misses)
        - sur.distance(root, others)
    )
    margin += sur.distance(root, sur.minus_product(linear, loadings, proposed))
    margin -= sur.distance(root, sur.minus_product(linear, loadings, scores))
    for old, new in ((scores, proposed), (misses, others)):
        for k in range(len(old)):
            store(old, k, where_positive(margin, load(new, k), load(old, k)))

    before = load(latent.mixing[t], 0)
    mixing = wishart.chi_squared(df + observed.sum(), rng)
    mixing /= df + sur.distance(root, misses) / before
    store(latent.mixing[t], 0, mixing)
    for k in range(len(noise)):
        store(noise, k, load(noise, k) * before / mixing)
    root = sur.observed_root(noise, observed)
    put(latent.shocks[t], wishart.draw_shocks(window, t, misses, root, noise, mixing, rng))
    return where_positive(margin, 1.0, 0.0)
