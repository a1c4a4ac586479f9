"""Dynamic BPS for several variables (McAlinn, Aastveit, Nakajima and West, 2019).

    y[t, r] = intercept[t, r] + weights[t, r] . x[t, r] + noise[t, r]     for each variable r
    x[t, :, j] ~ agent j's joint density

The coefficients and the noise's covariance drift, by discounting. The weights are held as
departures from an equal share, and the covariance relative to the agents' own.

Errors h steps ahead share h - 1 shocks with the next. So such an outcome counts for 1 / h of an
observation, and a forecast first lets h - 1 unobserved periods pass.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri

from ....config.methods.combiners import JointBpsSettings
from ...arrays import Floats, take
from ...convergence import convergence
from ...densities import StudentMixture
from ...densities.base import ABOVE, BELOW, MIDDLE, SCORES
from ...joint import Copula
from ...lanes import LANES
from ...methods import Figure, Info
from ...particles import diversity
from ..bps import dlm, figures
from ..bps.triangles import mean_and_deviation
from ..overlaps import bps_overlap
from ..panels import steps_ahead
from ..protocol import JointCase, JointCombiner, JointPanel, JointPrediction, Panel
from ..standard import Seen
from ..standard.rosters import Rosters
from . import chains, cloud, format_1, scales, widening
from .sur import Dynamics, Periods

_NOISE_DF = {"scaled": 10.0, "paper": 1e30}
_PRIOR_DF_KEPT = {"scaled": 0.3, "paper": 1e-12}
"""The share of V's prior that discounting never takes away."""
_MOST_COEFFICIENTS = 66  # time grows with their cube, so many variables get fewer slots each
_LEAST_EIGENVALUE = 1e-4  # of the correlation against which the noise is measured


class State(NamedTuple):
    rosters: Rosters
    scales: Floats  # (variables, grid)
    cloud: cloud.Cloud
    chains: chains.Chains
    frames: Floats  # (periods, variables, 3): the units of the window's periods
    unfitted: int = 0  # periods learned since the last refit


class JointBps(JointCombiner[State]):
    """`bps` on a stream of several variables."""

    settings: JointBpsSettings = JointBpsSettings()
    revision = 2

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        beliefs = _no_beliefs(self.settings.prior_df, blocks=self._particles // LANES)
        window = Periods(
            tables=np.zeros((0, 0, 0, len(SCORES))),
            shares=np.zeros((0, 0, 0)),
            copulas=np.zeros((0, 0, 0, 0)),
            shapes=np.zeros((0, 0, 0)),
            unshapes=np.zeros((0, 0, 0)),
            floors=np.zeros((0, 0, 1)),
            observed=np.zeros((0, 0)),
            outcomes=np.zeros((0, 0)),
            worths=np.zeros(0),
        )
        latent = cloud.Latent(*(np.zeros((0, rows, LANES)) for rows in (0, 0, 0, 1)))
        priors = cloud.Priors(np.zeros((0, 1, 1)), np.zeros((0, 0, 1)), np.zeros(0))
        return State(
            rosters=Rosters(),
            scales=np.zeros((0, len(scales.PRIOR))),
            cloud=cloud.Cloud(beliefs, np.arange(self._particles)),
            chains=chains.Chains(priors, window, latent),
            frames=np.zeros((0, 0, 3)),
        )

    def predict(self, state: State, panel: JointPanel, rng: Generator) -> JointPrediction:
        state = self._evolve(self._admit(state, panel, rng), self._steps(panel) - 1)
        seen, period = self._see(state, panel, {})
        means, doubts, noise = cloud.predict(state.cloud, period, rng)
        df = 1 / (1 / state.cloud.beliefs.df + 1 / self._dynamics.noise_df)
        as_scale = max(1 - 2 / df, 0.1)  # from a variance
        matrices = noise + as_scale * doubts
        centred = means - means.mean(axis=0)
        between = as_scale * np.einsum("nr,ns->rs", centred, centred) / len(means)
        total = matrices.mean(axis=0) + between
        theta, variances = dlm.coefficients(cloud.sample(state.cloud), period.floors.size)
        sds = np.sqrt(variances.mean(axis=0) + theta.var(axis=0))
        bands = theta.mean(axis=0)[:, None] + sds[:, None] * ndtri([0.5, 0.05, 0.95])
        bands = bands.reshape(len(total), -1, 3)[:, 1:] + period.shares[0, ..., None]

        variables = state.rosters.variables.tolist()
        marginals = []
        weights = {}
        places = sorted(seen, key=variables.__getitem__)
        for r in places:
            z = StudentMixture.condense(means[:, r], np.sqrt(matrices[:, r, r]), df)
            marginals.append(z.rescaled(seen[r].frame.centre, seen[r].frame.unit))
            weights[variables[r]] = seen[r].by_agent(bands[r])
        correlation = _correlation(total[np.ix_(places, places)])
        return JointPrediction(Copula(list(weights), marginals, correlation, df), weights)

    def update(self, state: State, datum: JointCase, rng: Generator) -> tuple[State, Info]:
        state, dynamics = self._admit(state, datum.panel, rng), self._dynamics
        seen, period = self._see(state, datum.panel, datum.observed)
        moved, drawn, prior, ess = cloud.update(state.cloud, period, dynamics, rng)
        frame = np.zeros((1, *state.frames.shape[1:]))
        for r, each in seen.items():
            frame[0, r] = figures.units(each)
        state = State(
            rosters=state.rosters.remember(seen, datum.observed),
            scales=self._rescale(state, period),
            cloud=moved,
            chains=chains.extend(
                state.chains, chains.Chains(prior, period, drawn), self.settings.window
            ),
            frames=np.concatenate([state.frames, frame])[-self.settings.window :],
            unfitted=state.unfitted + 1,
        )
        return state, Info(ess, diversity(moved.lineage), figures=self._figures(state, rng))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.frames):
            return state, Info()
        run = chains.run(state.chains, self.settings.sweeps, self._particles, self._dynamics, rng)
        ess, rhat = convergence(run.trace)
        window = state.chains.window
        state, unfitted = state._replace(cloud=run.cloud, chains=run.chains), state.unfitted
        theta, labels = run.theta.reshape(window.floors.shape), _labels(state)
        rows = [*figures.coefficients("retrospective_", labels, theta, window.shares, state.frames)]
        for back in range(len(theta)):
            # These figures are many, so a period's are renewed only as its later outcomes double.
            if back < unfitted or back.bit_length() > (back - unfitted).bit_length():
                rows += (
                    figure._replace(name=f"retrospective_{figure.name}", back=back)
                    for figure in _latent_figures(state, -1 - back, run.last[-1 - back])
                )
        info = Info(ess, diversity(run.cloud.lineage), run.acceptance, rhat, rows)
        return state._replace(unfitted=0), info

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        if f"{prefix}.chains.base.df" in arrays:
            arrays = format_1.convert(arrays, prefix, self._dynamics)
        return super().restore(arrays, prefix)

    @property
    def _dynamics(self) -> Dynamics:
        s = self.settings
        kept = (1 - s.variance_discount) * _PRIOR_DF_KEPT[s.priors] * s.prior_df
        return Dynamics(
            delta=float(s.state_discount),
            beta=float(s.variance_discount),
            kept_df=kept,
            kept_squares=kept * s.residual_variance,
            noise_df=_NOISE_DF[s.priors],
        )

    @property
    def _particles(self) -> int:
        return -(-self.settings.particles // LANES) * LANES

    def _prior_precision(self, variables: int, slots: int) -> Floats:
        s = self.settings
        return 1 / np.array([[s.intercept_variance, *[s.weight_variance] * slots]] * variables)

    def _steps(self, panel: JointPanel) -> int:
        """Return how far the model drifts. With `skip_overlaps`, one step spans the horizon."""
        return 1 if self.settings.skip_overlaps else steps_ahead(panel)

    def _evolve(self, state: State, periods: int) -> State:
        """Move the state over some periods whose outcomes are not known."""
        if not periods:
            return state
        s = self.settings
        _, size, slots = state.chains.window.shares.shape
        share = 1.0 if s.priors == "scaled" else _PRIOR_DF_KEPT["paper"]
        prior = share * self._prior_precision(size, slots)
        resting = _no_beliefs(share * s.prior_df, 1)
        resting = widening.widen_beliefs(resting, (0, 1), prior, s.residual_variance)
        return state._replace(cloud=cloud.evolve(state.cloud, periods, resting, self._dynamics))

    def _admit(self, state: State, panel: JointPanel, rng: Generator) -> State:
        """Give each new agent and variable its prior, and no part in the past."""
        covered = (variable for joint in panel.values() for variable in joint.variables)
        rosters, s = state.rosters.admit(covered, panel), self.settings
        _, known, width = state.chains.window.floors.shape
        size = len(rosters.variables)
        affordable = max(_MOST_COEFFICIENTS // size - 1, width - 1, 1)
        slots = min(len(rosters.names), s.max_regressors, affordable)
        if (known, width) == (size, 1 + slots):
            return state._replace(rosters=rosters)
        prior = self._prior_precision(size, slots)
        residual = s.residual_variance
        beliefs = widening.widen_beliefs(state.cloud.beliefs, (known, width), prior, residual)
        return State(
            rosters=rosters,
            scales=np.vstack([state.scales, np.tile(scales.PRIOR, (size - known, 1))]),
            cloud=state.cloud._replace(beliefs=beliefs),
            chains=widening.widen_chains(state.chains, prior, residual, s.state_discount, rng),
            frames=np.pad(state.frames, [(0, 0), (0, size - known), (0, 0)]),
            unfitted=state.unfitted,
        )

    def _see(
        self, state: State, panel: JointPanel, observed: Mapping[str, float]
    ) -> tuple[Mapping[int, Seen], Periods]:
        """Put a panel in standard units, and build the model's period from it."""
        s = self.settings
        _, size, slots = state.chains.window.shares.shape
        overlap = bps_overlap(panel, s)
        seen = state.rosters.see(panel, slots, observed, s.priors == "scaled")
        seen = {r: each._replace(steps=overlap) for r, each in seen.items()}
        tables = np.zeros((size, slots, len(SCORES)))
        shares = np.zeros((size, slots))
        known, outcomes = np.zeros(size), np.zeros(size)
        for r, each in seen.items():
            tables[r], shares[r] = each.draws, each.shares
            if (variable := state.rosters.variables[r]) in observed:
                known[r], outcomes[r] = 1, each.outcome(observed[variable])
        copulas, mean = state.rosters.correlations(panel, seen, slots)
        shape = np.eye(size)
        if s.priors == "scaled":
            values, vectors = np.linalg.eigh(mean)
            root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
            shape = scales.factors(state.scales)[:, None] * root
        # What a period says nothing about drifts back to its prior, and gets no vaguer than that.
        taught = known[:, None] * np.column_stack([known, shares])
        kept = np.where(taught, dlm.PRIOR_KEPT[s.priors], 1.0)
        floors = (1 - s.state_discount) * kept * self._prior_precision(size, slots)
        period = Periods(
            tables=tables,
            shares=shares,
            copulas=np.linalg.cholesky(copulas).astype(float),
            shapes=shape,
            unshapes=np.linalg.inv(shape).astype(float),
            floors=floors,
            observed=known,
            outcomes=outcomes,
            worths=np.array(1 / overlap),
        )
        return seen, Periods._make(np.array([part]) for part in period)

    def _rescale(self, state: State, period: Periods) -> Floats:
        """Update the noise's scales with the errors of the mean coefficients."""
        if self.settings.priors == "paper":
            return state.scales
        means, _ = mean_and_deviation(
            cloud.sample(state.cloud), np.zeros((period.floors.size, LANES))
        )
        theta = means.mean(axis=1).reshape(period.floors.shape[1:])
        tables = period.tables[0]
        weights = period.shares[0] + theta[:, 1:]
        sds = tables[..., ABOVE] - tables[..., BELOW]
        errors = period.outcomes[0] - theta[:, 0] - (weights * tables[..., MIDDLE]).sum(axis=1)
        supplied = ((weights * sds / 2) ** 2).sum(axis=1)
        moved = scales.update(
            state.scales, errors, supplied, self.settings.residual_variance, period.worths[0]
        )
        return np.where(period.observed.T, moved, state.scales)

    def _figures(self, state: State, rng: Generator) -> list[Figure]:
        last = take(state.chains.window, slice(-1, None))
        shocks = rng.standard_normal((last.floors.size, LANES))
        shocks *= np.sqrt(self.settings.state_discount)
        means, deviations = mean_and_deviation(cloud.sample(state.cloud), shocks)
        theta = means.mean(axis=1).reshape(last.floors.shape)
        return [
            *figures.coefficients("", _labels(state), theta, last.shares, state.frames[-1:]),
            *_latent_figures(state, -1, means + deviations),
        ]


def _latent_figures(state: State, t: int, theta: Floats) -> Iterable[Figure]:
    """Report on one period's latent draws, from each chain's draw of its coefficients."""
    period, labels = take(state.chains.window, t), _labels(state)
    if not len(known := np.flatnonzero(period.observed)):
        return ()
    pairs = (slice(None), known[:, None], known)
    draws = figures.Draws(
        theta.T.reshape(LANES, *period.floors.shape)[:, known],
        cloud.unpack(state.chains.latent.noise[t], len(period.observed))[pairs],
    )
    labels = labels._replace(variables=[labels.variables[r] for r in known.tolist()])
    copulas = (period.copulas @ period.copulas.swapaxes(1, 2))[pairs]
    return figures.latent_agents(
        labels, draws, period.tables[known], period.shares[known], copulas, period.outcomes[known]
    )


def _no_beliefs(df: float, blocks: int) -> cloud.Beliefs:
    """Return the beliefs of a model that has no variables yet."""
    return cloud.Beliefs(np.ones((blocks, 1, LANES)), np.zeros((blocks, 0, LANES)), df)


def _labels(state: State) -> figures.Labels:
    slots = figures.name_slots(state.rosters.names.tolist(), state.chains.window.shares.shape[2])
    return figures.Labels(state.rosters.variables.tolist(), slots)


def _correlation(covariance: Floats) -> Floats:
    """Return a correlation matrix that is symmetric and positive definite despite rounding."""
    sds = np.sqrt(np.diag(covariance))
    correlation = (1 - 1e-9) * (covariance + covariance.T) / (2 * np.outer(sds, sds))
    return np.where(np.eye(len(sds)), 1.0, correlation)
