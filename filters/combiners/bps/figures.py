"""What a synthesis reports about its coefficients and its latent agents."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...convergence import convergence
from ...densities.base import ABOVE, BELOW, MIDDLE
from ...methods import Figure
from ..standard import Seen

_MOST_CROSSED = 36  # latent draws, past which pairs across variables are too many to report


class Labels(NamedTuple):
    variables: Sequence[str | None]
    slots: Sequence[str]


class Draws(NamedTuple):
    """Posterior draws of one period's parameters, in standard units."""

    theta: Floats  # (draws, variables, 1 + slots)
    noise: Floats  # (draws, variables, variables): covariance


def name_slots(agents: Sequence[str], slots: int) -> list[str]:
    """An agent's name, or "group n" for a slot that several share."""
    return [agents[n] if n + slots >= len(agents) else f"group {n + 1}" for n in range(slots)]


def units(seen: Seen) -> list[float]:
    return [seen.frame.centre, seen.frame.consensus, seen.frame.unit]


def coefficients(
    prefix: str, labels: Labels, theta: Floats, shares: Floats, frames: Floats
) -> Iterator[Figure]:
    """The regression of the outcome on the agents' draws, in the stream's units.

    The arrays are (periods, variables, ...), and `frames` holds `units`.
    """
    weights = (shares + theta[..., 1:]) * (shares > 0)
    centre, consensus, unit = frames.transpose(2, 0, 1)
    intercepts = centre - consensus + unit * theta[..., 0] + consensus * (1 - weights.sum(axis=2))
    last = len(theta) - 1
    for t, r in np.argwhere(shares.any(axis=2)).tolist():
        value = float(intercepts[t, r])
        yield Figure(prefix + "intercept", value, None, None, labels.variables[r], last - t)
    name, present = prefix + "coefficient", shares > 0
    for (t, r, j), value in zip(
        np.argwhere(present).tolist(), weights[present].tolist(), strict=True
    ):
        yield Figure(name, value, labels.slots[j], None, labels.variables[r], last - t)


def mixing(trace: Floats, tables: Floats) -> tuple[float | None, float | None]:
    """The ESS and R-hat of each variable's last fit at the agents' medians, and of its precision.

    Those decide the forecast. Single weights mix more slowly, as similar agents trade them.
    """
    variables = len(tables)
    theta = trace[..., :-variables].reshape(*trace.shape[:2], variables, -1)
    fits = theta[..., 0] + (theta[..., 1:] * tables[..., MIDDLE]).sum(axis=3)
    return convergence(np.concatenate([fits, trace[..., -variables:]], axis=2))


def latent_agents(
    labels: Labels, draws: Draws, tables: Floats, shares: Floats, copulas: Floats, outcomes: Floats
) -> Iterator[Figure]:
    """One period's posterior of the latent draws, with each agent taken as a normal.

    Given the parameters it is then normal too, and a few draws of those give steady figures.
    `tables` is (variables, slots, scores), and `copulas` is (slots, variables, variables).
    """
    weights, sds = shares + draws.theta[..., 1:], (tables[..., ABOVE] - tables[..., BELOW]) / 2
    miss = outcomes - draws.theta[..., 0] - (weights * tables[..., MIDDLE]).sum(axis=2)
    effects = (weights * sds).transpose(0, 2, 1)
    with_outcome = copulas * effects[:, :, None]  # (draws, slots, a score's variable, an outcome's)
    supplied = (effects[..., None] * with_outcome).sum(axis=1)
    noise = draws.noise + 1e-12 * (supplied + draws.noise) * np.eye(len(outcomes))
    inverse = np.linalg.inv(supplied + noise)
    gains = with_outcome @ inverse[:, None]
    pull = inverse @ miss[..., None]
    volumes = np.linalg.slogdet(supplied + noise)[1] - np.linalg.slogdet(noise)[1]
    moves = (supplied * (pull * pull.transpose(0, 2, 1) - inverse)).sum(axis=(1, 2))
    yield Figure("kl_divergence", max(float((volumes + moves).mean()) / 2, 0.0))

    means = (gains * miss[:, None, None]).sum(axis=3)
    means -= means.mean(axis=0)
    spread = np.einsum("njr,nks->rjsk", means, means)
    spread -= np.einsum("njru,nksu->rjsk", gains, with_outcome)
    prior = np.einsum("jrs,jk->rjsk", copulas, np.eye(len(copulas)))
    covariance = (prior + spread / len(means)).reshape(sds.size, -1) + 1e-9 * np.eye(sds.size)
    scales = np.sqrt(np.diag(covariance))
    correlations = (covariance / scales / scales[:, None]).reshape(prior.shape)
    yield from _dependence(labels, correlations, sds > 0)


def _dependence(
    labels: Labels, correlations: Floats, latent: NDArray[np.bool_]
) -> Iterator[Figure]:
    """`correlations` is (variables, slots) twice over. A point agent's slot is not `latent`."""
    within = np.einsum("rjrk->rjk", correlations)
    explained = 1 - 1 / np.diagonal(np.linalg.inv(within), axis1=1, axis2=2)
    for r, variable in enumerate(labels.variables):
        slots, rows = np.flatnonzero(latent[r]).tolist(), within[r].tolist()
        for j, k in combinations(slots, 2):
            yield Figure("correlation", rows[j][k], labels.slots[j], labels.slots[k], variable)
        for j in slots if len(slots) > 1 else ():
            yield Figure("mutual_r2", float(explained[r, j]), labels.slots[j], None, variable)
    if len(latent) > 1 and latent.sum() <= _MOST_CROSSED:
        for (r, j), (s, k) in combinations(np.argwhere(latent).tolist(), 2):
            if r != s:
                pair = labels.slots[j], labels.slots[k], labels.variables[r], 0, labels.variables[s]
                yield Figure("cross_correlation", float(correlations[r, j, s, k]), *pair)
