"""The Leads view: accuracy and coverage by the time from a version's issue to its period's end."""

from ...store.queries import has_view
from ..evaluation import leads
from . import plots
from .cards import Card, Column, chart, remark, table, with_numbers
from .scores import UNSCORED
from .series import ShownSeries

_FEWEST = 5  # versions at a lead, below which its point would be mostly noise
_SCORES = (
    "stream, variable, period_start, horizon, name, role, version, issued_at, lead_days, "
    "error, log_score, crps, wis, pit"
)
_COLUMNS = {
    "forecasts": Column("Versions", "count"),
    "crps": Column("CRPS", "number", "The mean; lower is better"),
    "rmse": Column("RMSE", "number", "Lower is better"),
    "coverage": Column("90% coverage", "percent", "Outcomes inside the 90% interval"),
}


def cards(series: ShownSeries) -> list[Card]:
    if not has_view(series.read, "version_scores"):
        return [remark("An earlier release wrote these results", "It scored only final forecasts.")]
    if (rows := series.rows("version_scores", _SCORES)).empty:
        return [UNSCORED]
    vintages = series.rows("vintages", "stream, variable, as_of")
    rows = rows[rows["lead_days"].notna() & ~leads.replayed(rows, vintages)]
    if rows.empty:
        note = "A lead needs a period with a date, and a forecast that was issued in real time."
        return [remark("These forecasts have no leads", note)]
    rows, lead = leads.with_leads(rows.assign(squared_error=rows["error"] ** 2))
    summary = leads.summary(rows, lead)
    unit = lead.removeprefix("lead_")
    xaxis = {"title": {"text": f"Whole {unit} before the period's end"}, "autorange": "reversed"}
    drawn = summary[summary["forecasts"] >= _FEWEST]
    left_out = ""
    if drawn.empty:
        drawn = summary
    elif len(drawn) < len(summary):
        left_out = f" Leads with under {_FEWEST} versions are only in the table."
    ticks = {"dtick": 1} if drawn[lead].max() - drawn[lead].min() < 12 else {}

    def by_lead(title: str, note: str, figure: str, **layout: object) -> Card:
        values = drawn.pivot(index=lead, columns="name", values=figure)
        traces = plots.lines(values.index.tolist(), values, series.names)
        layout |= {"xaxis": xaxis | ticks, "hovermode": "x unified", "showlegend": True}
        marked = [each | _marked(each) for each in traces]
        found = chart(title, note + left_out, marked, True, **layout)
        return with_numbers(found, summary[[lead, "name", "forecasts", figure]])

    scope = f"Every scored version by {series.combiner}, at all horizons. {series.scope}"
    own = summary[summary["name"] == series.combiner].assign(role="").to_dict("records")
    return [
        by_lead(
            "Accuracy by lead",
            "The mean CRPS, which should fall as a period's end comes nearer.",
            "crps",
            yaxis={"rangemode": "tozero", "hoverformat": ",.4~r"},
        ),
        by_lead(
            "Coverage by lead",
            "Outcomes inside the 90% interval. Below the dashed line, intervals are too narrow.",
            "coverage",
            yaxis={"tickformat": ".0%", "range": [0, 1.03]},
            shapes=[plots.rule(0.9)],
        ),
        table("By lead", scope, {lead: Column(f"Lead in {unit}", "count")} | _COLUMNS, own),
    ]


def _marked(trace: dict[str, dict[str, object]]) -> dict[str, object]:
    return {"mode": "lines+markers", "marker": {"size": 5, "color": trace["line"]["color"]}}
