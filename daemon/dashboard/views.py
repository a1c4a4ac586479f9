"""A stream's page: its health, the choices that it offers, and one view's cards."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Any

from ..outlook.results import StreamResults
from . import calibration, diagnostics, forecast, leads, paths, scores, troubles, weights
from .cards import Card, Page, Read, counted
from .series import Series, agents_of

_ORDER = "variable", "horizon", "combiner", "method", "baseline", "period", "span"
_QUESTION = "over", "statistic", "values", "above", "below", "running"


class View(StrEnum):
    forecast = "forecast"
    paths = "paths"
    weights = "weights"
    scores = "scores"
    calibration = "calibration"
    leads = "leads"
    diagnostics = "diagnostics"


_CARDS: dict[View, Callable[[Series], list[Card]]] = {
    View.forecast: forecast.cards,
    View.paths: paths.cards,
    View.weights: weights.cards,
    View.scores: scores.cards,
    View.calibration: calibration.cards,
    View.leads: leads.cards,
    View.diagnostics: diagnostics.cards,
}


def stream_page(
    read: Read,
    summary: Mapping[str, Any],
    view: View,
    asked: Mapping[str, object],
    span: int | None = None,
    results: StreamResults | None = None,
    wider: Sequence[troubles.Entry] = (),
) -> Page:
    """`span` is the default of the periods shown. `wider` are the troubles of the daemon."""
    span = span or (100 if view == View.forecast else 1000)
    series = Series(read, summary, asked, span, results)
    cards = _CARDS[view](series)
    facts = [
        *filter(None, [summary.get("place")]),
        counted(len(agents_of(summary)), "agent"),
        counted(summary["observations"], "observation"),
    ]
    if summary["late"]:
        facts.append(f"{counted(summary['late'], 'late forecast')}, not used")
    return {
        "health": troubles.standing(summary),
        "facts": " · ".join(facts),
        "troubles": troubles.account([*wider, *troubles.of_streams([summary])]),
        "tiles": series.tiles,
        "choices": [series.choices[key] for key in (*_ORDER, *_QUESTION) if key in series.choices],
        "cards": cards,
    }
