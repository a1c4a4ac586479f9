"""Dynamic BPS for one variable (McAlinn and West, 2019).

    y[t] = intercept[t] + weights[t] . x[t] + noise,   x[t, j] ~ agent j's density

The coefficients and the noise's variance drift, by discounting. The weights are held as
departures from an equal share, so that agents can come and go. Once there have been more agents
than `max_regressors`, they are a *crowd*, and the one regressor is their pool.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.combiners import BpsSettings
from ...arrays import Floats, flatten, overlay
from ...convergence import convergence
from ...densities.base import MIDDLE, SCORES
from ...densities.student import student_quantile
from ...lanes import LANES
from ...methods import FigureColumns, Info, require_finite
from ...particles import diversity
from ...second_thread import shared_map
from ..groups import GroupPrediction
from ..overlaps import bps_overlap
from ..protocol import Case, Combiner, Panel, Prediction
from ..standard import Roster, Seen
from . import chains, cloud, crowd, dlm, figures, summaries, window
from .dlm import Periods
from .window import Chains, Starts

_BAND = np.array([0.5, 0.05, 0.95])  # the levels at which a weight is published
_LEAST_DF = 3.0  # that overlaps and drift leave to a far forecast: it keeps a variance
_QUARTILE = 0.6745  # of a standard normal
_EMPTY = np.zeros(0)


class State(NamedTuple):
    roster: Roster
    cloud: cloud.Cloud
    chains: Chains
    frames: Floats  # (periods, 1, 3): the units of the window's periods
    steps: float = 1.0  # how far ahead the window's periods were forecast, on average
    sums: Floats = np.zeros((0, 3))  # (agents, 3) as in `crowd`; empty until they are one


class _Move(NamedTuple):
    """The result of one step of the filter."""

    cloud: cloud.Cloud
    scores: Floats  # (agents, LANES): the latent scores of a few particles
    ess: float
    diversity: float


class Bps(Combiner[State]):
    """`bps` on one stream of one variable."""

    settings: BpsSettings = BpsSettings()
    revision = 2

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        return self._start(1.0)

    def _start(self, steps: float) -> State:
        """Return the prior state. It is worth `prior_df` periods, which may overlap by `steps`."""
        periods, particles = self.settings.prior_df, np.arange(self._particles)
        df = max(periods / steps, min(periods, _LEAST_DF))
        squares = np.full((1, LANES), df * self.settings.residual_variance)
        base = dlm.widen(squares, 0, self._prior_precision(0))
        starts = Starts(np.zeros(1, np.int64), base[None, :, :1].copy(), np.array([df], float))
        shapes = (0, 0, len(SCORES)), (0, 0), (0, 1), (0,), (0,)
        return State(
            roster=Roster(),
            cloud=cloud.Cloud(base[None], np.zeros_like(particles), particles, df),
            chains=Chains(starts, Periods(*map(np.zeros, shapes)), np.zeros((0, 0, LANES))),
            frames=np.zeros((0, 1, 3)),
            steps=steps,
        )

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state. In store format 1 each chain had its own prior, and those are merged."""
        if (base := arrays.get(f"{prefix}.chains.base")) is not None:
            lanes, df = np.arange(LANES), arrays[f"{prefix}.chains.df"].item()
            model, df = window.merge(cloud.Cloud(base[None], lanes, lanes, df))
            starts = Starts(np.zeros(1, np.int64), model[None], np.array([df]))
            worths = {f"{prefix}.chains.window.worths": np.ones(len(arrays[f"{prefix}.frames"]))}
            added = flatten(starts, f"{prefix}.chains.starts") | worths
            fresh = flatten(self.start(), prefix) | added
            arrays = {name: arrays.get(name, array) for name, array in fresh.items()}
        return super().restore(arrays, prefix)

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        return Prediction(*self.forecast([state], [panel], [rng])[0][:2])

    def predict_many(
        self, states: Sequence[State], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        if type(self).predict is not Bps.predict:  # a subclass's own
            return super().predict_many(states, panels, rngs)
        return [Prediction(*each[:2]) for each in self.forecast(states, panels, [*rngs])]

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return self._update([state], [datum], [rng])[0]

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        if type(self).update is not Bps.update or {*map(len, runs)} != {1}:
            return super().update_many(states, runs, rngs)
        steps = self._update(states, [run[0] for run in runs], [own[0] for own in rngs])
        for state, _ in steps:  # the cloud was checked as it moved, and the window has its inputs
            require_finite(
                (state.roster.record, state.chains.starts.models, state.frames, state.sums)
            )
        return [(state, [info]) for state, info in steps]

    def refilter_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        """Filter runs again, with figures and checks only after the last step of each."""
        if type(self).update is not Bps.update:
            return super().update_many(states, runs, rngs)
        results = []
        for state, run, generators in zip(states, runs, rngs, strict=True):
            infos = []
            for n, case in enumerate(run):
                is_last = n == len(run) - 1
                [(state, info)] = self._update([state], [case], [generators[n]], reports=is_last)
                infos.append(info)
            require_finite(state)
            results.append((state, infos))
        return results

    # The next two take each stage for all their streams at once. A cloud is large enough to push
    # everything else out of the processor's cache, and the stages around it are then much slower.

    def forecast(
        self,
        states: Sequence[State],
        panels: Sequence[Panel],
        rngs: Sequence[Generator],
        others: Callable[[int], Floats | float] = lambda _: 0.0,
    ) -> list[GroupPrediction]:
        """Forecast each panel. `others(n)` is what other streams add to panel n's crowd sums."""
        states = [*map(self._admit, states, panels, rngs)]
        seens = [*map(self._see, states, panels)]
        drifts = [*map(self._drift, states, seens)]
        crowds = {}
        for task, (state, seen) in enumerate(zip(states, seens, strict=True)):
            if len(state.sums):
                sums, frame = state.sums[seen.agents] + others(task), seen.frame
                weights, sds = crowd.weigh(sums, frame.usable, self.settings.weight_variance)
                seens[task] = _pooled(seen, weights)
                crowds[task] = weights, sds, np.array([frame.centre - frame.consensus, frame.usual])
        clouds = [state.cloud for state in states]
        draws, shares = [seen.draws for seen in seens], [seen.shares for seen in seens]
        standard = shared_map(cloud.predict, clouds, drifts, draws, shares, rngs)
        predictions = []
        for task, (seen, z) in enumerate(zip(seens, standard, strict=True)):
            (blocks, parents, _, df), (discount, floors, df_left) = clouds[task], drifts[task]
            band, memo = student_quantile(df_left, _BAND), _EMPTY
            if task in crowds:  # whose coefficient stretches the pool, and does not move it
                means, sds, memo = crowds[task]
                weights = np.maximum(means[:, None] + sds[:, None] * band, 0.0)
            else:
                weights = summaries.weights(
                    blocks, parents, df, discount, floors, seen.shares, seen.members, band
                )
            density = z.rescaled(seen.frame.centre, seen.frame.unit)
            predictions.append(GroupPrediction(density, weights, memo))
        return predictions

    def _update(
        self,
        states: Sequence[State],
        cases: Sequence[Case],
        rngs: Sequence[Generator],
        reports: bool = True,
    ) -> list[tuple[State, Info]]:
        panels = [case.panel for case in cases]
        read = [*map(self._read, map(self._admit, states, panels, rngs), cases)]
        states, seens, periods = zip(*read, strict=True)
        moves = shared_map(self._move, states, periods, rngs)
        states = [*map(self._extend, states, seens, periods, moves)]
        found = map(self._figures, states, periods, rngs) if reports else [()] * len(states)
        return [
            (state, Info(move.ess, move.diversity, figures=own))
            for state, move, own in zip(states, moves, found, strict=True)
        ]

    def _read(self, state: State, case: Case) -> tuple[State, Seen, Periods]:
        """Enter a case in the agents' records, and put it in the model's terms.

        Hours that are forecast together lie 1 to 24 steps ahead. Each is worth one over their
        mean, or the night would teach more than the day.
        """
        s = self.settings
        panel, observed = case
        sums = state.sums
        steps = state.steps + (bps_overlap(panel, s) - state.steps) / (len(state.frames) + 1)
        seen = self._see(state, panel, observed)
        if seen.steps != round(steps):
            seen = seen._replace(steps=round(steps))
        roster, frame = state.roster.remember(seen, observed), seen.frame
        if len(sums):
            weights, _ = crowd.weigh(sums[seen.agents], frame.usable, s.weight_variance)
            corrected = observed - (frame.centre - frame.consensus)
            sums = s.state_discount * sums
            sums[seen.agents] += crowd.evidence(
                seen.tables[:, MIDDLE], corrected, frame.usual, 1 / steps
            )
            seen = _pooled(seen, weights)
        floors = self._floors(seen.shares, s.state_discount ** (1 / steps))
        outcomes = np.array([seen.outcome(observed)], float)
        worths = np.array([1 / steps])
        period = Periods(
            tables=seen.draws[None],
            shares=seen.shares[None],
            floors=floors[None],
            outcomes=outcomes,
            worths=worths,
        )
        return State(roster, state.cloud, state.chains, state.frames, steps, sums), seen, period

    def _move(self, state: State, period: Periods, rng: Generator) -> _Move:
        moved, scores, ess = cloud.update(state.cloud, period, self._discounts, rng)
        require_finite(ess)
        return _Move(moved, scores, ess, diversity(moved.lineage))

    def _extend(self, state: State, seen: Seen, period: Periods, move: _Move) -> State:
        longer = window.extend(state.chains, period, move.scores, move.cloud, self.settings.window)
        frames = np.concatenate([state.frames, [[figures.units(seen)]]])[-len(longer.scores) :]
        return State(state.roster, move.cloud, longer, frames, state.steps, state.sums)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.frames):
            return state, Info()
        run = chains.run(state.chains, self.settings.sweeps, self._particles, self._discounts, rng)
        theta, shares = run.theta[:, None], state.chains.window.shares[:, None]
        rows = figures.coefficients("retrospective_", _labels(state), theta, shares, state.frames)
        medians = state.chains.window.tables[-1, :, MIDDLE]
        fits = run.trace[..., :1] + run.trace[..., 1:-1] @ medians[:, None]
        ess, rhat = convergence(np.dstack([run.trace, fits]))
        info = Info(ess, diversity(run.cloud.lineage), run.acceptance, rhat, rows)
        return state._replace(cloud=run.cloud, chains=run.chains), info

    @property
    def _discounts(self) -> tuple[float, float]:
        return self.settings.state_discount, self.settings.variance_discount

    @property
    def _particles(self) -> int:
        return -(-self.settings.particles // LANES) * LANES

    def _prior_precision(self, regressors: int) -> Floats:
        s = self.settings
        variances = [s.intercept_variance, *[s.weight_variance] * regressors]
        return s.residual_variance / np.array(variances)

    def _admit(self, state: State, panel: Panel, rng: Generator) -> State:
        """Give each new agent a weight at its prior, and no part in the past."""
        s, roster = self.settings, state.roster.admit(panel)
        count = len(roster.names)
        if not len(state.roster.names):
            state = self._start(float(bps_overlap(panel, s)))
        if count > s.max_regressors and s.priors == "scaled" and not len(state.sums):
            state = self._as_crowd(state, rng)
        elif roster is state.roster:
            return state
        elif not len(state.sums):
            return self._widen(state, min(count, s.max_regressors), rng)._replace(roster=roster)
        return state._replace(roster=roster, sums=overlay(np.zeros((count, 3)), state.sums))

    def _widen(self, state: State, slots: int, rng: Generator) -> State:
        starts, old, scores = state.chains
        prior = self._prior_precision(slots)
        length, known = old.floors.shape
        added = len(prior) - known
        lost = 1 - self.settings.state_discount**old.worths
        wider = old._replace(
            tables=np.hstack([old.tables, np.zeros((length, added, len(SCORES)))]),
            shares=np.hstack([old.shares, np.zeros((length, added))]),
            floors=np.hstack([old.floors, np.outer(lost, prior[known:])]),
        )
        starts = starts._replace(models=dlm.widen(starts.models, known, prior))
        scores = np.hstack([scores, rng.standard_normal((length, added, LANES))])
        return state._replace(
            cloud=state.cloud._replace(blocks=dlm.widen(state.cloud.blocks, known, prior)),
            chains=Chains(starts, wider, scores),
        )

    def _as_crowd(self, state: State, rng: Generator) -> State:
        """Filter the window again, with its agents pooled into one regressor."""
        s = self.settings
        old = state.chains.window
        frames = state.frames.copy()
        _, particles, again, *_ = self._widen(self._start(state.steps), 1, rng)
        sums, whole = np.zeros((old.shares.shape[1], 3)), np.ones((1, 1))
        usual = max(float(np.median(np.abs(old.outcomes))) / _QUARTILE, 1.0) if len(frames) else 1.0
        for t, (tables, shares, _, outcome, worth) in enumerate(zip(*old, strict=True)):
            weights, _ = crowd.weigh(sums, shares > 0, s.weight_variance)
            sums *= s.state_discount
            sums[shares > 0] += crowd.evidence(tables[shares > 0, MIDDLE], outcome, usual, worth)
            table, centre, unit = crowd.pool(tables.copy(), weights)
            frames[t, 0] += frames[t, 0, 2] * np.array([centre, centre, unit - 1])
            floors = self._floors(whole[0], s.state_discount**worth)[None]
            outcomes = np.array([(outcome - centre) / unit])
            period = Periods(
                tables=table[None],
                shares=whole,
                floors=floors,
                outcomes=outcomes,
                worths=np.array([worth]),
            )
            particles, scores, _ = cloud.update(particles, period, self._discounts, rng)
            again = window.extend(again, period, scores, particles, s.window)
        sums = sums[np.arange(len(state.roster.names)) % max(len(sums), 1)]
        frames = frames[len(frames) - len(again.scores) :]
        return State(state.roster, particles, again, frames, state.steps, sums)

    def _see(self, state: State, panel: Panel, observed: float | None = None) -> Seen:
        slots = state.chains.scores.shape[1]
        scaled = self.settings.priors == "scaled"
        return state.roster.see(panel, slots, observed, scaled=scaled)

    def _floors(self, shares: Floats, discount: float) -> Floats:
        """Return the precision that is added to each coefficient after a discount.

        It takes an absent agent's weight back to its prior, and keeps any weight from growing too
        vague.
        """
        s, lost = self.settings, 1 - discount
        intercept = lost * (s.residual_variance / s.intercept_variance)
        weight = lost * (s.residual_variance / s.weight_variance)
        kept = dlm.PRIOR_KEPT[s.priors]
        weights = [weight * kept if share else weight for share in shares.tolist()]
        return np.array([intercept * kept, *weights])

    def _drift(self, state: State, seen: Seen) -> cloud.Drift:
        """Return the drift up to the forecast's period, beyond the one step already taken."""
        delta, beta = self._discounts
        df = state.cloud.df
        if seen.steps == 1 or self.settings.skip_overlaps:  # whose step is as long as the horizon
            return cloud.Drift(1.0, _EMPTY, df)
        outcomes = (seen.steps - 1) / state.steps
        floors = self._floors(seen.shares, delta**outcomes)
        return cloud.Drift(delta**outcomes, floors, max(df * beta**outcomes, min(df, _LEAST_DF)))

    def _figures(self, state: State, period: Periods, rng: Generator) -> FigureColumns:
        blocks, parents, _, df = state.cloud
        labels = _labels(state)
        delta, beta = self._discounts
        tables, shares, floors, outcomes, _ = period
        discounts = delta ** (1 / state.steps), beta ** (1 / state.steps)
        before = rng.bit_generator.state
        draws = rng.chisquare(df / discounts[1], LANES), rng.standard_normal((floors.size, LANES))
        rng.bit_generator.state = before  # which leaves the caller's stream to the forecasts
        regression, posterior = summaries.last_period(
            blocks, parents, discounts, *draws, tables, shares, outcomes, state.frames[-1:]
        )
        return figures.name_step(labels.slots, shares[0], regression, posterior)


def _pooled(seen: Seen, weights: Floats) -> Seen:
    """Replace a crowd's agents by their pool, as one regressor."""
    old = seen.frame
    table, centre, unit = crowd.pool(old.draws(seen.tables), weights)
    shift = centre * old.unit
    frame = old._replace(
        consensus=old.consensus + shift, centre=old.centre + shift, unit=old.unit * unit
    )
    return seen._replace(frame=frame, draws=table)


def _labels(state: State) -> figures.Labels:
    slots = figures.name_slots(state.roster.names.tolist(), state.chains.scores.shape[1])
    return figures.Labels([None], slots)
