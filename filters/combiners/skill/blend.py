"""What the family shares: members that weigh the agents, a mean of their quantiles, and a stretch.

forecast = stretch(sum over members m of share[m] form[m](agents' quantiles, weights[m]))
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.skill import BlendSettings
from ...arrays import Floats
from ...densities import Quantiles, quantile_table
from ...methods import Info
from ..groups import GroupCombiner, GroupPrediction, Shared
from ..ledger import Evidence, Ledger
from ..pools import LEVELS
from ..protocol import Case, Panel
from . import calibration, rules
from .rules import Record
from .table import MIDDLE, SCORED, Table, Track, Units, lay_out, lay_out_again, losses

FEW = 12
"""The most agents for which anything is kept stream by stream, unless they all give points."""

_LEVELS = LEVELS.tolist()
_UNITS = len(Units._fields)


class Member(NamedTuple):
    name: str
    form: Callable[[Floats, Floats], tuple[Floats, Floats]]
    rate: float | None  # of its exponential weights; None for Bernstein's
    discount: float
    local: bool = False  # whether it learns from this stream alone
    prior: float = 1.0


class Part(NamedTuple):
    """One member's forecast, in standard units."""

    name: str
    prior: float
    quantiles: Floats
    weights: Floats  # (agents, 3) as in `Prediction`, or (agents, 1) if they are certain


class Belief(NamedTuple):
    agents: list[dict[str, float]]  # log weights, for each member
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
        """Of the parts, in order. Only the last can be asleep."""
        return [member.name for member in self.members]

    def start(self) -> State:
        return State()

    def updates_on(self, panel: Panel) -> bool:
        if len(panel) <= FEW:
            return True
        return not any(np.ptp(quantile_table([each], [0.05, 0.95])) for each in panel.values())

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return state._replace(track=state.track.after(*datum)), Info()

    def predict(
        self, state: State, panel: Panel, shared: Shared[Belief], rng: Generator
    ) -> GroupPrediction:
        """The memo holds the units, then the scored quantiles of the blend and of each part."""
        table = lay_out(panel, state.track if self.updates_on(panel) else Track())
        parts, horizon = self.parts(state, panel, table, shared, rng), str(shared.horizon)
        names, priors, rows, weights = zip(*parts, strict=True)
        shares = _weights(shared.group.members.get(horizon, {}), names, np.log(priors))
        blend = shares @ (quantiles := np.array(rows))
        stretch = shared.group.stretches.get(horizon, 1.0)
        standard = blend[MIDDLE] + stretch * (blend - blend[MIDDLE])
        overall = np.zeros((len(panel), 3))
        for share, each in zip(shares.tolist(), weights, strict=True):
            overall += share * each
        return GroupPrediction(
            Quantiles(_LEVELS, table.units.centre + table.units.scale * standard),
            overall,
            np.concatenate([table.units, blend[SCORED], quantiles[:, SCORED].ravel()]),
            dict(zip(names, shares.tolist(), strict=True)) if len(names) > 1 else {},
        )

    def parts(
        self, state: State, panel: Panel, table: Table, shared: Shared[Belief], rng: Generator
    ) -> list[Part]:
        parts, barred = [], np.where(table.usable, 0.0, -np.inf)
        for place, member in enumerate(self.members):
            logs = (shared.own if member.local else shared.group).agents[place]
            quantiles, weights = member.form(table.quantiles, _weights(logs, panel, barred))
            parts.append(Part(member.name, member.prior, quantiles, weights[:, None]))
        return parts

    def evidence(self, case: Case, memo: Floats, horizon: int) -> Evidence:
        if not len(memo):
            return {}
        units, issued = Units(*memo[:_UNITS].tolist()), memo[_UNITS:].reshape(-1, len(SCORED))
        table, outcome = lay_out_again(case.panel, units), float(units.standard(case.observed))
        evidence = {"count": 1.0, f"count:{horizon}": 1.0}
        evidence[f"excess:{horizon}"] = calibration.excess(issued[0], outcome)
        if any(member.rate for member in self.members):
            evidence.update(_named("lead:", case.panel, rules.leads(table.quantiles, outcome)))
        for member, own in zip(self.members, issued[1:], strict=False):
            if member.rate is None:  # a wild agent is asleep
                awake = np.where(table.usable[:, None], table.quantiles, own)
                evidence.update(_named("regret:", case.panel, rules.regrets(awake, own, outcome)))
        if len(issued) > 2:
            each = losses(issued, outcome)
            gains = np.minimum(np.maximum(each[0] - each[1:], -1), 1)
            evidence.update(_named(f"gain {horizon}:", self.names, gains))
        return evidence

    def believe(self, ledger: Ledger) -> Belief:
        leads, discount = Record.of(ledger, "lead:", "count"), self.settings.discount
        agents = [
            rules.bernstein(Record.of(ledger, "regret:", "count"), member.discount)
            if member.rate is None
            else rules.exponential(leads, member.rate, member.discount)
            for member in self.members
        ]
        members, stretches = {}, {}
        for horizon in ledger.under("count:")[0]:
            count = f"count:{horizon}"
            members[horizon] = rules.standing(
                Record.of(ledger, f"gain {horizon}:", count), discount
            )
            if self.settings.recalibrate:
                stretches[horizon] = calibration.stretch(ledger, horizon, discount)
        return Belief(agents, members, stretches)


def _weights(logs: Mapping[str, float], names: Iterable[str], priors: Floats) -> Floats:
    total = priors + [logs.get(name, 0.0) for name in names]
    weights = np.exp(total - total.max())
    return weights / weights.sum()


def _named(prefix: str, names: Iterable[str], values: Floats) -> Iterable[tuple[str, float]]:
    return zip([prefix + name for name in names], values.tolist(), strict=False)
