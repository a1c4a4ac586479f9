"""Scenarios: conditioning the open forecasts on a fixed path of some variable.

The copula is conditioned, so an answer says what tends to go with such a path. McAlinn et al.
instead synthesise forecasts that each agent has conditioned, which needs the agents' models.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...config import limits
from ...filters import Joint
from ...filters.paths.drawing import condition, score_of
from ...store.database import Row
from ..engine.methods.densities import parse
from .choices import Given
from .copula import CoupledCurve, check_size, couple
from .dependence import OpenForecast
from .results import NotFoundError, StreamResults, choose, refusal
from .spans import ordinal_of

Curve = Mapping[int, OpenForecast]


class Scenario:
    """The `given` paths, applied to one combiner's open `curves` (by variable and ordinal)."""

    def __init__(
        self, results: StreamResults, combiner: str, curves: Mapping[str, Curve], given: Given
    ) -> None:
        self._results, self._combiner, self._curves = results, combiner, curves
        self._fixed = {variable: self._path(variable, said) for variable, said in given.items()}

    @property
    def about(self) -> Row:
        """The fixed values by variable and period, which each row of an answer repeats."""
        label = self._results.known_calendar().label
        fixed = {v: {label(n): x for n, x in path.items()} for v, path in self._fixed.items()}
        return {"given": fixed}

    def relates(self, variable: str) -> bool:
        """Return whether some joint density covers this variable and all the fixed ones.

        A combiner that runs on each variable alone has none, and would wrongly show no effect.
        """
        if len(names := {variable, *self._fixed}) == 1:
            return True
        if not (curve := self._curves.get(variable)):
            return False
        stored = self._results.densities(self._combiner, min(curve), max(curve))
        own = (stored.get((n, point.horizon, variable)) for n, point in curve.items())
        densities = (parse(*each) for each in own if each)
        return any(isinstance(each, Joint) and names <= {*each.variables} for each in densities)

    def periods(self, variables: Iterable[str]) -> int:
        """Return how many forecasts must be drawn to answer for these variables."""
        return sum(len(self._curves[name]) for name in {*variables, *self._fixed})

    def couple(self, wanted: Mapping[str, Curve], size: int, seed: int) -> dict[str, CoupledCurve]:
        """Return the `wanted` forecasts and their normal scores, conditioned on the scenario.

        All of a variable's open periods are drawn, as each passes its shocks on to the later ones.
        """
        check_size(size, [self.periods(wanted)])
        curves = {name: self._curves[name] for name in sorted({*wanted, *self._fixed})}
        joint = couple(self._results, self._combiner, curves, size, seed)
        keys = [(name, ordinal) for name, curve in curves.items() for ordinal in curve]
        places = {key: place for place, key in enumerate(keys)}
        densities = [
            density for coupled in joint.variables.values() for density in coupled.densities
        ]
        fixed = {}
        for name, path in self._fixed.items():
            for ordinal, value in path.items():
                if np.isnan(score_of(densities[places[name, ordinal]], value)):
                    what = f"{name} = {value:g} in {curves[name][ordinal].period}"
                    raise refusal("given", f"{self._combiner} gives no chance to {what}")
                fixed[places[name, ordinal]] = value
        scores = np.hstack([coupled.scores for coupled in joint.variables.values()])
        densities, scores = condition(densities, scores, joint.correlation()[:, [*fixed]], fixed)
        found = {}
        for name, curve in wanted.items():
            own = [places[name, ordinal] for ordinal in curve]
            found[name] = CoupledCurve(
                [densities[n] for n in own], scores[:, own], joint.variables[name].rng
            )
        return found

    def _path(self, variable: str, said: float | Sequence[float | None]) -> dict[int, float]:
        """Return a variable's fixed values by ordinal, for the open periods after its outcomes."""
        results = self._results
        calendar = self._results.known_calendar()
        choose("given", variable, self._curves, results.stream, "variable with an open forecast")
        outcomes = results.select("observations", "period", variable=variable)
        known = {ordinal_of(calendar, row["period"]) for row in outcomes} - {*calendar.strays}
        coming = [n for n in self._curves[variable] if n > max(known, default=n - 1)]
        values = [*said] if isinstance(said, Iterable) else [said] * len(coming)
        if any(x is not None for x in values[len(coming) :]):
            lengths = (
                f"{len(values)} values, but {self._combiner} forecasts {len(coming)} period(s)"
            )
            raise refusal("given", f"the path of {variable} has {lengths}")
        path = {n: float(x) for n, x in zip(coming, values, strict=False) if x is not None}
        if not path or not all(abs(x) <= limits.MAGNITUDE for x in path.values()):
            raise refusal("given", f"{variable} needs a finite value for some coming period")
        return path


def unanswered(results: StreamResults) -> NotFoundError:
    """Return the error for a scenario that no combiner can answer."""
    why = "a scenario needs a combiner that runs jointly, and joint forecasts"
    return NotFoundError(f"no open forecast of {results.stream!r} relates those variables; {why}")
