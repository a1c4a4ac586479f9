"""How often each combiner's central 90% interval has held a stream's newest outcomes."""

from dataclasses import dataclass, field
from typing import Any

from .records import Target

WINDOW = 40  # outcomes


@dataclass
class Coverage:
    """Its keys are text, so that a checkpoint takes it as it is."""

    held: dict[str, dict[str, bool]] = field(default_factory=dict)  # by track, then by ordinal

    def add(self, combiner: str, target: Target, ordinal: int, pit: float) -> None:
        """A period that is scored again replaces what it gave before."""
        periods = self.held.setdefault(f"{combiner}\t{target.horizon}\t{target.variable}", {})
        periods[str(ordinal)] = bool(0.05 <= pit <= 0.95)
        if len(periods) > WINDOW:
            del periods[min(periods, key=int)]

    def summary(self, combiners: list[str]) -> list[dict[str, Any]]:
        tracks = ((track.split("\t"), periods) for track, periods in sorted(self.held.items()))
        return [
            {"combiner": combiner, "horizon": int(horizon), "variable": variable}
            | {"outcomes": len(periods), "covered": sum(periods.values())}
            for (combiner, horizon, variable), periods in tracks
            if combiner in combiners
        ]
