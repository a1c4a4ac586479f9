"""The ledgers of the combiners that learn across a group: a stream's own, or its group's."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ....filters import GroupCombiner
from ....filters.combiners.ledger import Ledger
from ..ordering import MIN_KEY, Key

_EMPTY = Ledger()


class Account(NamedTuple):
    """Names a ledger. Streams share one only if they run one method on one kind of period."""

    combiner: str
    method: str
    window: int
    unit: str
    variable: str | None  # in a group's ledger, all variables count together
    step: int | None = None  # the lead of its panels, for the tasks that had them at several

    @property
    def pooled(self) -> "Account":
        """The group's account into which this one of a stream's is summed."""
        return Account(*self[:-2], None, self.step)


@dataclass(eq=False)
class Evidence:
    """The ledgers of a stream or a group, with a cache of what combiners conclude from them."""

    ledgers: dict[Account, Ledger] = field(default_factory=dict)
    known: Key = MIN_KEY  # when the last of it became known
    _beliefs: dict[tuple[Account, object, int | None], Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.has_leads = any(account.step is not None for account in self.ledgers)

    def ledger(self, account: Account) -> Ledger:
        return self.ledgers.get(account, _EMPTY)

    def enter(self, account: Account, ledger: Ledger) -> None:
        """Replace an account's ledger."""
        self.ledgers[account] = ledger
        self.has_leads |= account.step is not None
        self._beliefs.clear()

    def belief(self, account: Account, method: GroupCombiner[Any, Any], step: int | None) -> Any:
        """Return what a combiner concludes from an account, for a forecast at the lead `step`."""
        if (key := (account, method, step)) not in self._beliefs:
            by_gap = {
                other.step - step: ledger
                for other, ledger in self.ledgers.items()
                if step is not None and other.step is not None and other[:-1] == account[:-1]
                if len(ledger.periods)
            }
            ledger = self.ledger(account)
            self._beliefs[key] = (
                method.believe_at_lead(ledger, by_gap) if by_gap else method.believe(ledger)
            )
        return self._beliefs[key]

    def pool(self, other: "Evidence") -> None:
        """Add the ledgers of a stream, or of several, to this group's."""
        self.known = max(self.known, other.known)
        for account, ledger in other.ledgers.items():
            self.enter(account.pooled, self.ledger(account.pooled).plus(ledger, account.window))

    def withdraw(self, own: "Evidence") -> None:
        """Subtract a stream's ledgers from this group's, for the periods that those still hold."""
        for account, ledger in own.ledgers.items():
            held = self.ledger(account.pooled)
            if len(held.periods):
                kept = ledger.periods >= held.periods[0]
                taught = Ledger(ledger.periods[kept], ledger.names, -ledger.sums[kept])
                self.enter(account.pooled, held.plus(taught, account.window))

    def without(self, combiners: Collection[str]) -> "Evidence":
        """Return a copy that lacks some combiners' ledgers."""
        kept = {key: each for key, each in self.ledgers.items() if key.combiner not in combiners}
        return Evidence(kept, self.known if kept else MIN_KEY)
