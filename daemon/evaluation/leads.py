"""The scores of every version, grouped by how long before its period's end it was issued."""

import numpy as np
import pandas as pd

from ...filters.evaluation import coverage
from .ranking import WHO

_UNITS = {"months": 45, "weeks": 21, "days": 3}  # each is used if some lead has more days than this
_LATE_PERIODS = 2  # a release may take this long, and come on the day of the last nowcast


def replayed(rows: pd.DataFrame, vintages: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows of `version_scores` that came with their outcome, long after their period.

    A snapshot's past is forecast on the snapshot's day, which gives each period a lead of its own.
    """
    keys = ["stream", "variable", "period"]
    first = vintages.groupby(keys)["as_of"].min()
    is_known = rows.join(first, on=keys)["as_of"] <= rows["issued_at"]
    lead = _durations(rows["lead_days"])
    length = rows["issued_at"] + lead - rows["period_start"]
    return is_known & (lead < -_LATE_PERIODS * length) & (rows["horizon"] >= 0)


def with_leads(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Add a column of whole leads to rows of `version_scores`, and return its name too.

    Months are the calendar's, so the versions of a quarter's first month all have a lead of 2.
    """
    rows = rows.dropna(subset="lead_days")
    days = rows["lead_days"]
    unit = next((name for name, least in _UNITS.items() if days.abs().max() > least), "hours")
    if unit == "months":
        issued = rows["issued_at"]
        last = issued + _durations(days) - np.timedelta64(1, "s")
        leads = 12 * (last.dt.year - issued.dt.year) + last.dt.month - issued.dt.month
    else:
        leads = np.floor(days * {"weeks": 1 / 7, "days": 1, "hours": 24}[unit] + 1e-9)
    return rows.assign(**{f"lead_{unit}": leads.astype(int)}), f"lead_{unit}"


def _durations(days: "pd.Series[float]") -> "pd.Series[pd.Timedelta]":
    """Convert days to timedeltas in microseconds, since nanoseconds span only 1677 to 2262."""
    return pd.Series((days.to_numpy(float) * 86400e6).round().astype("m8[us]"), days.index)


def summary(rows: pd.DataFrame, lead: str) -> pd.DataFrame:
    """Return mean scores for each lead and name, the longest lead and then the best CRPS first."""
    table = rows.groupby([lead, *WHO]).agg(
        forecasts=("pit", "size"),
        log_score=("log_score", "sum"),
        crps=("crps", "mean"),
        wis=("wis", "mean"),
        rmse=("squared_error", "mean"),
        coverage=("pit", coverage),
    )
    table["rmse"] **= 0.5
    return table.reset_index().sort_values(
        [lead, "crps"], ascending=[False, True], ignore_index=True
    )
