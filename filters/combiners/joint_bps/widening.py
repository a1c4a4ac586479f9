"""Room in the state for new variables and slots, which start at their priors."""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, overlay
from ...lanes import LANES
from .chains import Chains
from .cloud import Beliefs, Latent, Priors
from .sur import Periods


def widen_beliefs(
    beliefs: Beliefs, old: tuple[int, int], prior: Floats, residual: float
) -> Beliefs:
    """Extend beliefs from the shape `old` to that of `prior`, the coefficients' precision."""
    return Beliefs(*_widen(*beliefs, old, prior, residual), beliefs.df)


def widen_chains(
    chains: Chains, prior: Floats, residual: float, delta: float, rng: Generator
) -> Chains:
    """Extend the window and the chains to the shape of `prior`, (variables, 1 + slots)."""
    priors, window, latent = chains
    variables, width = prior.shape
    length, known, slots = window.shares.shape
    identity = np.eye(variables)
    each, pairs = (length, variables), (length, variables, variables)
    window = Periods(
        tables=overlay(np.zeros((*each, width - 1, window.tables.shape[3])), window.tables),
        shares=overlay(np.zeros((*each, width - 1)), window.shares),
        copulas=overlay(
            np.broadcast_to(identity, (length, width - 1, *identity.shape)), window.copulas
        ),
        shapes=overlay(np.broadcast_to(identity, pairs), window.shapes),
        unshapes=overlay(np.broadcast_to(identity, pairs), window.unshapes),
        floors=overlay(np.broadcast_to((1 - delta) * prior, (*each, width)), window.floors),
        observed=overlay(np.zeros(each), window.observed),
        outcomes=overlay(np.zeros(each), window.outcomes),
        worths=window.worths,
    )
    fresh = rng.standard_normal((length, width - 1, variables, LANES))
    scores = overlay(fresh, latent.scores.reshape(length, slots, known, LANES))
    latent = Latent(
        scores.reshape(length, (width - 1) * variables, LANES),
        _embed(latent.noise, np.arange(known), np.full(variables, residual)),
        overlay(rng.normal(0, np.sqrt(residual), (*each, LANES)), latent.shocks),
        latent.mixing,
    )
    wider = _widen(*priors, (known, 1 + slots), prior, residual)
    return Chains(Priors(*wider, priors.dfs), window, latent)


def _widen(
    coefficients: Floats,
    squares: Floats,
    df: float | Floats,
    old: tuple[int, int],
    prior: Floats,
    residual: float,
) -> tuple[Floats, Floats]:
    places = np.arange(prior.size).reshape(prior.shape)[: old[0], : old[1]]
    return (
        _embed(coefficients, np.append(places, prior.size), np.append(prior, 1.0)),
        _embed(squares, np.arange(old[0]), np.multiply.outer(df, np.full(len(prior), residual))),
    )


def _embed(packed: Floats, places: Ints, diagonal: Floats) -> Floats:
    """Build packed diagonal matrices whose rows and columns at `places` come from `packed`."""
    size = diagonal.shape[-1]
    wider = np.zeros((*packed.shape[:-2], size * (size + 1) // 2, packed.shape[-1]))
    wider[..., np.arange(1, size + 1).cumsum() - 1, :] = diagonal[..., None]
    rows, columns = (places[each] for each in np.tril_indices(len(places)))
    wider[..., rows * (rows + 1) // 2 + columns, :] = packed
    return wider
