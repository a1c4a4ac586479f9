"""The ledgers of the combiners that learn across a group: a stream's own, or its group's."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ....filters import GroupCombiner
from ....filters.combiners.ledger import Ledger
from ..ordering import MIN_KEY, Key

_EMPTY = Ledger()


class Account(NamedTuple):
    """Whose ledger it is. Streams share one only if they run one method on one kind of period."""

    combiner: str
    method: str
    window: int
    unit: str
    variable: str | None  # in a group's ledger, all variables count together

    @property
    def pooled(self) -> "Account":
        return Account(*self[:-1], None)


@dataclass(eq=False)
class Evidence:
    ledgers: dict[Account, Ledger] = field(default_factory=dict)
    known: Key = MIN_KEY  # when the last of it became known
    _beliefs: dict[tuple[Account, object], Any] = field(default_factory=dict)

    def ledger(self, account: Account) -> Ledger:
        return self.ledgers.get(account, _EMPTY)

    def enter(self, account: Account, ledger: Ledger) -> None:
        """Replace an account's ledger."""
        self.ledgers[account] = ledger
        self._beliefs.clear()

    def belief(self, account: Account, method: GroupCombiner[Any, Any]) -> Any:
        if (key := (account, method)) not in self._beliefs:
            self._beliefs[key] = method.believe(self.ledger(account))
        return self._beliefs[key]

    def pool(self, other: "Evidence") -> None:
        """Add what another has learned."""
        self.known = max(self.known, other.known)
        for account, ledger in other.ledgers.items():
            self.enter(account.pooled, self.ledger(account.pooled).plus(ledger, account.window))

    def withdraw(self, own: "Evidence") -> None:
        """Take back what one stream has taught, as far as it is still held."""
        for account, ledger in own.ledgers.items():
            held = self.ledger(account.pooled)
            if len(held.periods):
                kept = ledger.periods >= held.periods[0]
                taught = Ledger(ledger.periods[kept], ledger.names, -ledger.sums[kept])
                self.enter(account.pooled, held.plus(taught, account.window))

    def without(self, combiners: Collection[str]) -> "Evidence":
        kept = {key: each for key, each in self.ledgers.items() if key.combiner not in combiners}
        return Evidence(kept, self.known if kept else MIN_KEY)
