"""What the family shares: members that weigh the agents, a mean of their quantiles, and a stretch.

forecast = stretch(sum over members m of share[m] form[m](agents' quantiles, weights[m]))
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.caching import cached_property
from ....config.methods.skill import BlendSettings
from ...arrays import Floats
from ...densities import Density, Quantiles
from ...methods import Info
from ..groups import GroupCombiner, GroupPrediction, Shared
from ..ledger import Evidence, Ledger
from ..pools import LEVELS
from ..protocol import Case, Panel
from . import calibration, rules
from .record import Record
from .rules import LEAD, REGRET, Rule
from .table import MIDDLE, SCORED, Table, Track, Units, lay_out, lay_out_again, losses

FEW = 12
"""The most agents for which anything is kept stream by stream, unless they all give points."""

_LEAST_NOISE = 0.1  # in scales: about one period's difference between two members
_LEVELS = LEVELS.tolist()
_HEAD = len(Units._fields) + 1


class Member(NamedTuple):
    name: str
    form: Callable[[Floats, Floats], tuple[Floats, Floats]]
    rule: Rule
    local: bool = False  # whether it learns from this stream alone
    prior: float = 1.0


class Part(NamedTuple):
    """One member's forecast, in standard units."""

    name: str
    prior: float
    quantiles: Floats
    weights: Floats  # (agents, 3) as in `Prediction`, or (agents, 1) if they are certain


class Belief(NamedTuple):
    agents: list[dict[str, float]]  # scores, for each member
    members: dict[str, dict[str, float]]  # log weights, at each horizon
    stretches: dict[str, float]  # at each horizon


class State(NamedTuple):
    track: Track = Track()
    inner: Any = ()  # of a member that has a state


class Blend(GroupCombiner[State, Belief]):
    settings: BlendSettings

    @abstractmethod
    def recipe(self) -> list[Member]: ...

    @cached_property
    def members(self) -> list[Member]:
        return self.recipe()

    @cached_property
    def names(self) -> list[str]:
        """Of the parts, in order. Only the last few can be asleep."""
        return [member.name for member in self.members]

    def start(self) -> State:
        return State()

    def updates_on(self, panel: Panel) -> bool:
        if len(panel) <= FEW:
            return True
        return not any(map(_has_spread, panel.values()))

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return state._replace(track=state.track.after(*datum)), Info()

    def predict(
        self, state: State, panel: Panel, shared: Shared[Belief], rng: Generator
    ) -> GroupPrediction:
        """The memo holds the units, the stretch, and the blend's and parts' scored quantiles."""
        table = lay_out(panel, state.track if self.updates_on(panel) else Track())
        parts, horizon = self.parts(state, panel, table, shared, rng), str(shared.horizon)
        names, priors, rows, weights = zip(*parts, strict=True)
        standings = shared.group.members.get(horizon, {})
        shares = rules.softmax(np.log(priors) + [standings.get(name, 0.0) for name in names])
        blend = shares @ (quantiles := np.array(rows))
        stretch = shared.group.stretches.get(horizon, 1.0)
        standard = blend[MIDDLE] + stretch * (blend - blend[MIDDLE])
        overall = np.zeros((len(panel), 3))
        for share, each in zip(shares.tolist(), weights, strict=True):
            overall += share * each
        return GroupPrediction(
            Quantiles(_LEVELS, table.units.centre + table.units.scale * standard),
            overall,
            np.concatenate([table.units, [stretch], blend[SCORED], quantiles[:, SCORED].ravel()]),
            dict(zip(names, shares.tolist(), strict=True)) if len(names) > 1 else {},
        )

    def parts(
        self, state: State, panel: Panel, table: Table, shared: Shared[Belief], rng: Generator
    ) -> list[Part]:
        parts, barred = [], np.where(table.usable, 0.0, -np.inf)
        for place, member in enumerate(self.members):
            scores = (shared.own if member.local else shared.group).agents[place]
            weights = member.rule.weights(barred + [scores.get(name, 0.0) for name in panel])
            quantiles, weights = member.form(table.quantiles, weights)
            parts.append(Part(member.name, member.prior, quantiles, weights[:, None]))
        return parts

    def evidence(self, case: Case, memo: Floats, horizon: int) -> Evidence:
        if not len(memo):
            return {}
        *given, stretch = memo[:_HEAD].tolist()
        units, issued = Units(*given), memo[_HEAD:].reshape(-1, len(SCORED))
        table, outcome = lay_out_again(case.panel, units), float(units.standard(case.observed))
        evidence = {"count": 1.0, f"count:{horizon}": 1.0}
        evidence[f"ratio:{horizon}"] = calibration.ratio(issued[0], stretch, outcome)
        if any(member.rule.kind == LEAD for member in self.members):
            evidence.update(_named(LEAD, case.panel, rules.leads(table.quantiles, outcome)))
        for member, own in zip(self.members, issued[1:], strict=False):
            if member.rule.kind == REGRET:
                each = rules.regrets(table.quantiles, table.usable, own, outcome)
                evidence.update(_named(REGRET, case.panel, each))
        if len(issued) > 2:
            each = losses(issued, outcome)
            gains = np.minimum(np.maximum(each[0] - each[1:], -1), 1)
            evidence.update(_named(f"gain {horizon}:", self.names, gains))
        return evidence

    def believe(self, ledger: Ledger) -> Belief:
        record, discount, belief = Record.of(ledger), self.settings.discount, Belief([], {}, {})
        kinds = {kind: ledger.under(kind) for kind in (LEAD, REGRET)}
        for member in self.members:
            names, sums = kinds[member.rule.kind]
            scores = member.rule.scores(record, sums)
            belief.agents.append(dict(zip(names, scores.tolist(), strict=True)))
        for horizon in ledger.under("count:")[0]:
            own, (names, gains) = (
                record.counted_by(f"count:{horizon}"),
                ledger.under(f"gain {horizon}:"),
            )
            belief.members[horizon] = dict(_named("", names, _standings(own, gains, discount)))
            if self.settings.recalibrate:
                ratios = ledger.column(f"ratio:{horizon}")
                belief.stretches[horizon] = calibration.stretch(own, ratios, discount)
        return belief


def _standings(record: Record, gains: Floats, discount: float) -> Floats:
    """Each member's gain in standard errors. Members differ little, so the memory is doubled."""
    noise = np.sqrt(record.squares(gains, discount) + _LEAST_NOISE**2)
    return record.total(gains, discount**0.5) / noise


def _has_spread(density: Density) -> bool:
    low, high = density.quantile([0.05, 0.95]).tolist()
    return bool(low != high)


def _named(prefix: str, names: Iterable[str], values: Floats) -> Iterable[tuple[str, float]]:
    return zip([prefix + name for name in names], values.tolist(), strict=False)
