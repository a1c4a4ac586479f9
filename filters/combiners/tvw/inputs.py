"""One period's forecasts and outcomes, as the model takes them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....config.methods.combiners import TvwSettings
from ...arrays import Floats, each
from ...densities.base import ABOVE, BELOW, MIDDLE, SCORES
from ...joint import Joint
from ...joint.correlation import Correlation
from ..overlaps import Pace
from ..protocol import Panel
from ..standard import Seen
from ..standard.dressing import Dressed, dress
from .dynamics import FARTHEST_LOGIT
from .memory import Memory, add_to_records
from .shapes import Periods

_MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_BORROWED = 0.2  # across variables, the weight that starts on the other variables' forecasts
_STATED_PERIODS = 20.0  # how many errors the agents' stated correlation is worth
_LARGEST_ERROR = 3.0  # in usual errors, when the correlation is learned
_HEAVY = 1.02  # an sd this many times a normal's with the same central 68% marks heavy tails


class PeriodForecasts(NamedTuple):
    panels: Mapping[str, Panel]  # by variable
    joints: Mapping[str, Joint]  # by agent, for the dependence; none means independence
    pace: Pace


class VariablePanel(NamedTuple):
    """One variable's panel, in the three forms that the model needs."""

    scaled: Seen
    seen: Seen  # in the model's units, which are standard unless the priors are the paper's
    dressed: Dressed


class PeriodInputs:
    """Builds the model's `period` from forecasts and outcomes, and updates the memory."""

    def __init__(
        self,
        memory: Memory,
        forecasts: PeriodForecasts,
        observed: Mapping[str, float],
        settings: TvwSettings,
    ) -> None:
        self.memory = memory
        self.settings = settings
        self.pace = forecasts.pace
        self.names: list[str] = memory.rosters.variables.tolist()
        self._rosters = memory.rosters.apart()
        self.size, self.slots = memory.losses.shape[1:]
        self.views = {
            v: self._view(v, forecasts.panels[name], observed.get(name))
            for v, name in enumerate(self.names)
            if name in forecasts.panels
        }
        self.observed = {
            v: observed[self.names[v]] for v in self.views if self.names[v] in observed
        }
        scored = settings.learning == "log_score" or settings.errors == "experts"
        self._log_scores = {
            v: self.views[v].dressed.log_scores(y) for v, y in self.observed.items() if scored
        }
        self.period = each(lambda part: part[None], self._period(forecasts.joints))

    def remember(self) -> Memory:
        """Return the memory with this period's losses and errors added."""
        losses, errors = np.zeros((self.size, self.slots)), np.zeros(self.size)
        for v, y in self.observed.items():
            scaled, seen, _ = self.views[v]
            by_slot = seen.members @ self._losses(v)
            losses[v] = (by_slot - seen.shares @ by_slot) * (seen.shares > 0)
            errors[v] = (y - scaled.frame.centre) / scaled.frame.usual
        rosters = self.memory.rosters.remember(
            {v: view.scaled for v, view in self.views.items()},
            {self.names[v]: y for v, y in self.observed.items()},
        )
        memory = self.memory._replace(rosters=rosters, records=self._records())
        errors = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
        return memory.remember(losses, errors, self.pace, self.settings.learning_window)

    def _records(self) -> Floats:
        s, records = self.settings, self.memory.records
        if not s.tune_learning:
            return records
        shares, errors = np.zeros((2, self.size, self.slots))
        for v, y in self.observed.items():
            scaled = self.views[v].scaled
            size = scaled.frame.unit / scaled.frame.usual
            shares[v], errors[v] = (
                scaled.shares,
                size * (scaled.outcome(y) - scaled.draws @ _MASSES),
            )
        losses = self.memory.known_losses(self.pace, s)
        if s.sharing == "shared":
            losses = losses.mean(axis=1, keepdims=True)
        return add_to_records(records, losses, shares, errors, s.learning_rate, self.pace.power)

    def _view(self, v: int, panel: Panel, observed: float | None) -> VariablePanel:
        """Read one variable's panel. Its shared bias is left for the weights to judge."""
        roster, guarded = self._rosters[v], self.settings.priors == "scaled"
        scaled = roster.see(panel, self.slots, observed, debiased=False)
        seen = scaled if guarded else roster.see(panel, self.slots, scaled=False)
        return VariablePanel(scaled, seen, dress(panel, roster, scaled, guarded=guarded))

    def _losses(self, v: int) -> Floats:
        """Return each agent's loss. A scaled squared error is halved, like a log score."""
        _, seen, dressed = self.views[v]
        if self.settings.learning == "log_score":
            return -self._log_scores[v]
        if self.settings.learning == "off":
            return np.zeros(len(seen.agents))
        frame = seen.frame
        squares = (frame.draws(seen.tables) - seen.outcome(self.observed[v])) ** 2 @ _MASSES
        if self.settings.priors == "scaled":
            squares *= (frame.unit / frame.usual) ** 2 / 2
        return np.minimum(squares - squares[frame.usable].min(), dressed.worst_lag)

    def _period(self, joints: Mapping[str, Joint]) -> Periods:
        tables = np.zeros((self.size, self.slots, len(SCORES)))
        shares, likelihoods = np.zeros((2, self.size, self.slots))
        outcomes, observed = np.zeros((2, self.size))
        for v, view in self.views.items():
            tables[v], shares[v] = view.seen.draws, view.seen.shares
        for v, y in self.observed.items():
            outcomes[v], observed[v] = self.views[v].seen.outcome(y), 1.0
        for v, log_scores in self._log_scores.items():
            likelihoods[v] = self.views[v].seen.members @ np.exp(log_scores)
        means, sds = _lines(tables, outcomes, observed)
        # A bank conditions on the agents' draws, so it integrates nothing out.
        lines = np.stack([means, sds * (not self.settings.bank)])
        tilts = self._tilts(shares)
        shared = self.settings.sharing == "shared"
        moving = np.sign(tilts.sum(axis=0, keepdims=True) if shared else tilts)
        roots = self._roots(joints, observed)
        power = np.array(self.pace.power)
        return Periods(tables, lines, roots, tilts, moving, likelihoods, outcomes, observed, power)

    def _tilts(self, shares: Floats) -> Floats:
        """Return the weights that the recent losses give when the logits are 0."""
        s, own = self.settings, np.eye(self.size)[:, :, None]
        losses = self.memory.recent_losses(self.pace, s)
        if s.sharing == "shared":
            losses = losses.mean(axis=0, keepdims=True)
        least = np.where(shares > 0, losses, np.inf).min(axis=1, keepdims=True)
        tilts = (shares * np.exp((least - losses).clip(-FARTHEST_LOGIT, 0)))[:, None]
        if s.sharing != "across":
            return tilts
        odds = _BORROWED / (1 - _BORROWED) / max(len(self.views) - 1, 1)
        borrowed = shares * tilts.sum(axis=2, keepdims=True) * (odds if s.priors == "scaled" else 1)
        return own * tilts + (1 - own) * borrowed

    def _roots(self, joints: Mapping[str, Joint], observed: Floats) -> Floats:
        """Return the Cholesky roots of the residual's and of each slot's correlation."""
        if self.size == 1:
            return np.ones((1 + self.slots, 1, 1))
        identity, agents = np.eye(self.size), self.memory.rosters.names.tolist()
        sums = np.zeros((self.slots, self.size, self.size))
        counts = np.zeros((self.slots, 1, 1))
        for agent, joint in joints.items():
            slot = agents.index(agent) % self.slots
            places = map(self.names.index, joint.variables)
            block = np.ix_(*[list(places)] * 2)
            sums[slot][block] += joint.correlation() - identity[block]
            counts[slot] += 1
        stated = identity + sums.sum(axis=0) / max(counts.sum(), 1)
        residual = Correlation(_STATED_PERIODS * stated + self.memory.products).matrix
        if observed.any():
            residual = np.where(np.outer(observed, observed), residual, identity)
        matrices = [residual, *(identity + sums / np.maximum(counts, 1))]
        return np.array([Correlation(matrix).root for matrix in matrices])


def _lines(tables: Floats, outcomes: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Fit a normal to each slot, as a mean and an sd. Any is unbiased, but a near one is precise.

    Heavy tails make an sd far too wide for the centre, and too narrow for an outlier. Such a slot
    gets the normal that has the same median, and the same level at the outcome.
    """
    means = tables @ _MASSES
    sds = np.sqrt((tables - means[:, :, None]) ** 2 @ _MASSES / (SCORES**2 @ _MASSES))
    central = (tables[:, :, ABOVE] - tables[:, :, BELOW]) / 2
    for v, k in np.argwhere((sds > _HEAVY * central) & (central * observed[:, None] > 0)):
        table = tables[v, k]
        score = np.interp(outcomes[v], table, SCORES)
        score = np.copysign(max(abs(score), SCORES[MIDDLE + 1]), score)
        means[v, k] = table[MIDDLE]
        sds[v, k] = (np.interp(score, SCORES, table) - table[MIDDLE]) / score
    return means, sds
