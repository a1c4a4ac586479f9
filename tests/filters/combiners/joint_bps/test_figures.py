"""What the joint model reports, and how many weights it holds."""

import numpy as np
import pytest
from bps_joint_panels import simulate
from scipy.linalg import block_diag

from densecast.filters import JointCase, JointNormal, make_joint_combiner


def test_latent_figures_match_normal_conditioning_when_the_parameters_are_known():
    bps = make_joint_combiner("bps", priors="paper", particles=32, residual_variance=0.5)
    known = {"prior_df": 1e26, "weight_variance": 1e-24, "intercept_variance": 1e-24}
    bps.settings = bps.settings.model_copy(update=known)
    covariances = [np.eye(3) * (2 - tie) + tie for tie in (1.2, -0.6)]
    panel = {
        name: JointNormal("xyz", [0] * 3, c) for name, c in zip("ab", covariances, strict=True)
    }
    observed = np.array([1.0, -2.0])
    case = JointCase(panel, dict(zip("xy", observed, strict=True)))
    _, info = bps.update(bps.start(), case, np.random.default_rng(0))
    ours = {(f.name, f.variable, f.agent, f.other): f.value for f in info.figures}

    H, F = block_diag(*(c[:2, :2] for c in covariances)), np.hstack([np.eye(2) / 2] * 2)
    C = np.linalg.inv(np.linalg.inv(H) + F.T @ F / 0.5)
    shift, ratio = C @ F.T @ observed / 0.5, np.linalg.solve(H, C)
    twice = np.trace(ratio) - 4 + shift @ np.linalg.solve(H, shift) - np.log(np.linalg.det(ratio))
    correlation = C / np.sqrt(np.outer(np.diag(C), np.diag(C)))
    assert ours["kl_divergence", None, None, None] == pytest.approx(twice / 2, rel=1e-5)
    assert ours["correlation", "y", "a", "b"] == pytest.approx(correlation[1, 3], rel=1e-5)
    assert ours["cross_correlation", "x", "a", "a"] == pytest.approx(correlation[0, 1], rel=1e-5)


def latent(info, prefix, back):
    names = [
        prefix + name for name in ("correlation", "cross_correlation", "mutual_r2", "kl_divergence")
    ]
    return {
        (f.name.removeprefix(prefix), f.variable, f.agent, f.other, f.other_variable): f.value
        for f in info.figures
        if f.name in names and f.back == back
    }


def test_dependence_in_retrospect_is_that_of_its_own_period_when_the_parameters_are_known():
    bps = make_joint_combiner("bps", priors="paper", particles=32, sweeps=2, residual_variance=0.5)
    known = {"prior_df": 1e26, "weight_variance": 1e-24, "intercept_variance": 1e-24}
    bps.settings, rng = bps.settings.model_copy(update=known), np.random.default_rng(0)
    state, online = bps.start(), []
    for confidence in (0.5, 1, 2):
        state, info = bps.update(state, simulate(1, confidence=confidence)[0], rng)
        online.insert(0, latent(info, "", 0))
    _, info = bps.refit(state, rng)
    for back, expected in enumerate(online):
        assert len(expected) == 9 + 27 + 9 + 1
        assert latent(info, "retrospective_", back) == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_dependence_in_retrospect_shows_what_later_outcomes_taught():
    rng, pair = np.random.default_rng(0), ("correlation", "a", "0", "1", None)
    cases = simulate(30, noise=(0.1, 0.1), confidence=0.3)
    for case in cases:  # there is no noise, so the draws must offset each other
        case.observed.update(
            {v: np.mean([each.marginal(v).mean for each in case.panel.values()]) for v in "abc"}
        )
    bps = make_joint_combiner(
        "bps",
        priors="paper",
        particles=32,
        sweeps=9,
        weight_variance=1e-6,
        residual_variance=9,
        prior_df=2,
    )
    state, first = bps.update(bps.start(), cases[0], rng)
    for case in cases[1:]:
        state, _ = bps.update(state, case, rng)
    later = latent(bps.refit(state, rng)[1], "retrospective_", 29)
    assert later[pair] < latent(first, "", 0)[pair] - 0.2


def test_dependence_in_retrospect_is_renewed_as_the_later_outcomes_double():
    bps, rng = make_joint_combiner("bps", particles=32, sweeps=1), np.random.default_rng(0)
    state = bps.start()
    for t, case in enumerate(simulate(20), 1):
        state, _ = bps.update(state, case, rng)
        if t >= 18 and t % 2 == 0:
            state, info = bps.refit(state, rng)
    renewed = [back for back in range(20) if latent(info, "retrospective_", back)]
    assert renewed == [0, 1, 2, 3, 4, 5, 8, 9, 16, 17]


def test_many_variables_pool_their_agents_into_fewer_groups():
    bps, names = make_joint_combiner("bps", particles=32), [f"v{n}" for n in range(20)]
    panel = dict.fromkeys("abcdefghij", JointNormal(names, np.zeros(20), np.eye(20)))
    case = JointCase(panel, dict.fromkeys(names, 0.5))
    _, info = bps.update(bps.start(), case, np.random.default_rng(0))
    assert {each.agent for each in info.figures} == {None, "group 1", "group 2"}
