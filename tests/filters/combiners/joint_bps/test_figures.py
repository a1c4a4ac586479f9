"""What the joint model reports, and how many weights it holds."""

import numpy as np
import pytest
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


def test_many_variables_pool_their_agents_into_fewer_groups():
    bps, names = make_joint_combiner("bps", particles=32), [f"v{n}" for n in range(20)]
    panel = dict.fromkeys("abcdefghij", JointNormal(names, np.zeros(20), np.eye(20)))
    case = JointCase(panel, dict.fromkeys(names, 0.5))
    _, info = bps.update(bps.start(), case, np.random.default_rng(0))
    assert {each.agent for each in info.figures} == {None, "group 1", "group 2"}
