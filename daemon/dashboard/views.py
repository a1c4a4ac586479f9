"""A stream's page: its health, the choices that it offers, and one view's cards."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Any

from . import calibration, diagnostics, forecast, scores, weights
from .cards import Card, Page, counted
from .overview import troubles
from .series import Read, Series

_ORDER = "variable", "horizon", "combiner", "method", "baseline", "period", "span"


class View(StrEnum):
    forecast = "forecast"
    weights = "weights"
    scores = "scores"
    calibration = "calibration"
    diagnostics = "diagnostics"


_CARDS: dict[View, Callable[[Series], list[Card]]] = {
    View.forecast: forecast.cards,
    View.weights: weights.cards,
    View.scores: scores.cards,
    View.calibration: calibration.cards,
    View.diagnostics: diagnostics.cards,
}


def stream_page(
    read: Read, summary: Mapping[str, Any], view: View, asked: Mapping[str, object]
) -> Page:
    series = Series(read, summary, asked, span=100 if view == View.forecast else 1000)
    cards = _CARDS[view](series)
    facts = [
        counted(len(summary["agents"]), "agent"),
        counted(summary["observations"], "observation"),
    ]
    if summary["late"]:
        facts.append(f"{counted(summary['late'], 'late forecast')}, not used")
    return {
        "health": summary["health"],
        "facts": " · ".join(facts),
        "troubles": troubles(summary),
        "tiles": forecast.tiles(series) if view == View.forecast else [],
        "choices": [series.choices[key] for key in _ORDER if key in series.choices],
        "cards": cards,
    }
