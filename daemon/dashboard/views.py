"""A stream's page: its health, the choices that it offers, and one view's cards."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Any

from ...store.queries import Read
from ..outlook.results import StreamResults
from . import calibration, diagnostics, forecast, leads, paths, scores, troubles, weights
from .cards import Card, Page, counted
from .series import ShownSeries, agents_of

_ORDER = "variable", "horizon", "combiner", "method", "baseline", "period", "span"
_QUESTION = "over", "statistic", "values", "above", "below", "running"


class StreamView(StrEnum):
    """The tabs of a stream's page."""

    forecast = "forecast"
    paths = "paths"
    weights = "weights"
    scores = "scores"
    calibration = "calibration"
    leads = "leads"
    diagnostics = "diagnostics"


_CARDS: dict[StreamView, Callable[[ShownSeries], list[Card]]] = {
    StreamView.forecast: forecast.cards,
    StreamView.paths: paths.cards,
    StreamView.weights: weights.cards,
    StreamView.scores: scores.cards,
    StreamView.calibration: calibration.cards,
    StreamView.leads: leads.cards,
    StreamView.diagnostics: diagnostics.cards,
}


def stream_page(
    read: Read,
    summary: Mapping[str, Any],
    view: StreamView,
    asked: Mapping[str, object],
    span: int | None = None,
    results: StreamResults | None = None,
    daemon_notices: Sequence[troubles.Notice] = (),
) -> Page:
    """Return one view of a stream, under the choices in `asked`.

    `span` is how many periods to show by default, and `read` runs SQL on the public views.
    """
    span = span or (100 if view == StreamView.forecast else 1000)
    series = ShownSeries(read, summary, asked, span, results)
    cards = _CARDS[view](series)
    facts = [
        *filter(None, [summary.get("place")]),
        counted(len(agents_of(summary)), "agent"),
        counted(summary["observations"], "observation"),
    ]
    if summary["late"]:
        facts.append(f"{counted(summary['late'], 'late forecast')}, not used")
    return {
        "health": troubles.shown_health(summary),
        "facts": " · ".join(facts),
        "troubles": troubles.banner([*daemon_notices, *troubles.of_streams([summary])]),
        "tiles": series.tiles,
        "choices": [series.choices[key] for key in (*_ORDER, *_QUESTION) if key in series.choices],
        "cards": cards,
    }
