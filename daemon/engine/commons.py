"""The ledgers of the combiners that learn across a group: a stream's own, or its group's."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...filters import GroupCombiner
from ...filters.arrays import flatten, unflatten
from ...filters.combiners.ledger import Evidence, Ledger
from ...store.arrays import Arrays
from .timeline import DAWN, Key


class Account(NamedTuple):
    """Whose ledger it is. Streams share one only if they run one method on one kind of period."""

    combiner: str
    method: str
    window: int
    unit: str
    variable: str | None  # in a group's ledger, all variables count together

    @property
    def pooled(self) -> "Account":
        return self._replace(variable=None)


@dataclass
class Commons:
    ledgers: dict[Account, Ledger] = field(default_factory=dict)
    known: Key = DAWN  # when the last of its evidence became known
    _news: dict[Account, dict[int, dict[str, float]]] = field(default_factory=dict)
    _beliefs: dict[tuple[Account, object], Any] = field(default_factory=dict)

    def add(self, account: Account, ordinal: int, evidence: Evidence) -> None:
        sums = self._news.setdefault(account, {}).setdefault(ordinal, defaultdict(float))
        for name, value in evidence.items():
            sums[name] += value

    def belief(self, account: Account, method: GroupCombiner[Any, Any]) -> Any:
        self.settle()
        key = account, method.settings.model_dump_json()
        if key not in self._beliefs:
            self._beliefs[key] = method.believe(self.ledgers.get(account, Ledger()))
        return self._beliefs[key]

    def settle(self) -> None:
        """Enter the evidence that has gathered. Each batch ends so, to fix the order of sums."""
        news, self._news = self._news, {}
        for account, evidence in news.items():
            self._enter(account, Ledger.of(evidence))

    def pool(self, other: "Commons") -> None:
        """Add what another has learned."""
        other.settle()
        self.known = max(self.known, other.known)
        for account, ledger in other.ledgers.items():
            self._enter(account.pooled, ledger)

    def withdraw(self, own: "Commons") -> None:
        """Take back what one stream has taught, as far as it is still held."""
        for account, ledger in own.ledgers.items():
            if len((held := self.ledgers.get(account.pooled, Ledger())).periods):
                kept = ledger.periods >= held.periods[0]
                taught = Ledger(ledger.periods[kept], ledger.names, -ledger.sums[kept])
                self._enter(account.pooled, taught)

    def without(self, combiners: Collection[str]) -> "Commons":
        kept = {key: each for key, each in self.ledgers.items() if key.combiner not in combiners}
        return Commons(kept, self.known if kept else DAWN)

    def save(self) -> tuple[dict[str, Any], Arrays]:
        parts = (flatten(each, f"ledger/{n}") for n, each in enumerate(self.ledgers.values()))
        facts = {"accounts": list(self.ledgers), "known": self.known}
        return facts, {name: array for part in parts for name, array in part.items()}

    @classmethod
    def restore(cls, facts: dict[str, Any], arrays: Arrays) -> "Commons":
        ledgers = {
            Account(*account): unflatten(Ledger(), arrays, f"ledger/{number}")
            for number, account in enumerate(facts["accounts"])
        }
        return cls(ledgers, Key(*facts["known"]))

    def _enter(self, account: Account, news: Ledger) -> None:
        self.ledgers[account] = self.ledgers.get(account, Ledger()).plus(news, account.window)
        self._beliefs.clear()
