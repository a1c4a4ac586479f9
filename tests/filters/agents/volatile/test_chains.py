"""Geweke's test of the sampler, and the filter against the sampler."""

import numpy as np
import pytest
from scipy import stats

from densecast.filters.agents.volatile import chains, cloud, kalman, model, refit
from densecast.filters.agents.volatile.chains import Chains
from densecast.filters.agents.volatile.model import Rows, Variant
from densecast.filters.arrays import join, take

COUNT, LENGTH, TERMS, ROUNDS, SWEEPS = 2_000, 7, 2, 3, 8
LEVEL = 0.001
# Drifts, outliers and switches are common enough for seven periods to say something of each.
DRIFT, CHANCES = (-4.0, 2.0), (0.7, 0.2, 0.1)
VARIANTS = {
    "rolling_sv": Variant(chances=(1.0,)),
    "tvp_var_sv": Variant(DRIFT, chances=CHANCES),
    "dsp": Variant(DRIFT, shrinks=True, chances=CHANCES),
    "msdsp": Variant(DRIFT, shrinks=True, switches=True, chances=CHANCES),
}


@pytest.fixture(autouse=True)
def restless_switches(monkeypatch):
    monkeypatch.setattr(model, "STAYING", (3.0, 1.0))


def draw_world(variant, count, rng):
    parameters, now = model.draw_prior(variant, count, TERMS, rng)
    periods = [now]
    for _ in range(LENGTH):
        stretches = rng.choice(
            model.STRETCHES[: len(variant.chances)], (count, 1), p=variant.chances
        )
        periods.append(model.step(parameters, periods[-1], rng)._replace(stretches=stretches))
    return Chains(parameters, join(periods, axis=1))


def system(world, rows):
    return kalman.system(world.parameters.levels, take(world.path, np.s_[:, 1:]), rows)


def observe(world, rng):
    """One row is rounded, and one is missing."""
    regressors = 4 * np.random.default_rng(1).standard_normal((1, LENGTH, TERMS))
    floors = np.array([[1e-5, 1e-5, 1.0, 1e-5, 1e12, 1e-5, 1e-5]])
    rows = model.spread(Rows(regressors, floors, floors, floors**0), len(world.path.logs))
    x, drifts, noises = system(world, rows)
    first = rng.normal(0, model.COEFFICIENT_VARIANCE**0.5, x[:, :1].shape)
    coefficients = first + rng.normal(0, np.sqrt(drifts)).cumsum(axis=1)
    return rows._replace(targets=rng.normal(np.vecdot(x, coefficients), np.sqrt(noises)))


def summaries(world, rows):
    """Each unknown, and sums that tie the paths to the parameters and the outcomes."""
    p, path = world
    mean, persistence, variance = p.volatility.T[:, :, None]
    logs, deviations = path.logs - mean, path.deviations
    calmer = world._replace(parameters=p._replace(levels=p.levels - 1))
    fit, calmer_fit = (kalman.condition(system(w, rows), rows.targets)[1] for w in (world, calmer))
    parts = [
        *p,
        *take(path, np.s_[:, [0, 1, 4, -1]]),
        ((logs[:, 1:] - persistence * logs[:, :-1]) ** 2 / variance).sum(axis=1),
        np.abs(deviations[:, 1:] - p.persistence[:, None] * deviations[:, :-1]).sum(axis=1),
        (path.on[:, 1:] == path.on[:, :-1]).sum(axis=1) - LENGTH * p.staying.mean(axis=2),
        fit,
        fit - calmer_fit,
    ]
    return np.hstack([part.reshape(len(logs), part[0].size) for part in parts])


def geweke(name):
    """The least p-value among the summaries, times their number. Chains are independent."""
    variant, rng = VARIANTS[name], np.random.default_rng(0)
    world = draw_world(variant, COUNT, rng)
    for _ in range(ROUNDS):
        rows = observe(world, rng)
        for _ in range(SWEEPS):
            world, _, _ = chains.sweep(world, variant, rows, rng)
    prior = draw_world(variant, 4 * COUNT, rng)
    ours, theirs = summaries(world, rows), summaries(prior, observe(prior, rng))
    return stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() * ours.shape[1]


@pytest.mark.parametrize("name", VARIANTS)
def test_sweeps_keep_the_joint_distribution(name):
    assert geweke(name) > LEVEL


@pytest.mark.parametrize(
    ("name", "owner", "function", "spoil"),
    [
        ("rolling_sv", kalman, "_scores", lambda scores: 0.9 * scores),
        ("tvp_var_sv", chains, "_condition", lambda pair: (pair[0], -pair[1])),
        ("dsp", model, "shock_log_density", lambda heights: 2 * heights),
        ("msdsp", chains, "draw_staying", lambda staying: staying[..., ::-1] ** 1.2),
    ],
    ids=["coefficients", "levels", "deviations", "switches"],
)
def test_a_wrong_conditional_is_caught(monkeypatch, name, owner, function, spoil):
    right = getattr(owner, function)
    monkeypatch.setattr(owner, function, lambda *given: spoil(right(*given)))
    assert geweke(name) < LEVEL


@pytest.mark.parametrize("name", VARIANTS)
def test_filter_and_warm_started_sampler_agree(name):
    """Independent filters, run as if they were equations, give the standard errors."""
    variant, rng, runs, particles = VARIANTS[name], np.random.default_rng(2), 24, 1_000
    rows = model.spread(observe(draw_world(variant, 1, rng), rng), runs)
    prior = cloud.from_prior(variant, runs * particles, TERMS, rng)
    filtered, _, _ = cloud.trace(prior, variant, rows, rng)
    early = take(rows, np.s_[:, :4])
    started = refit.advance(Chains(*prior[:2]), variant, early, 4, particles, 16, rng)
    moved = refit.advance(started, variant, rows, LENGTH - 4, 128, 4, rng)
    _, sampled, _ = refit.sample(moved, variant, rows, 60, 160, rng)

    def means(each):
        parts = [each.moments.mean, *each.now, each.parameters.levels]
        flat = np.hstack([part.reshape(len(part), part[0].size) for part in parts])
        return flat.reshape(runs, -1, flat.shape[1]).mean(axis=1)

    ours, theirs = means(filtered), means(sampled)
    error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / (runs - 1))
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5 * error).all()
