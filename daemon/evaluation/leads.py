"""The scores of every version, grouped by how long before its period's end it was issued."""

import numpy as np
import pandas as pd

from ...filters.evaluation import coverage
from .ranking import WHO

_UNITS = {"months": 45, "weeks": 21, "days": 3}  # each is used if some lead has more days than this
_LATE_PERIODS = 2  # a release may take this long, and come on the day of the last nowcast


def replayed(rows: pd.DataFrame, vintages: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows of `version_scores` that are a snapshot's past, forecast on its own day.

    They came with their outcomes, and the oldest of those long after its period. The newest are
    no later than a real nowcast can be, so they are known by the outcomes that they came with.
    """
    keys = ["stream", "variable", "period"]
    released = rows.join(vintages.groupby(keys)["as_of"].min(), on=keys)["as_of"]
    is_known = (released <= rows["issued_at"]) & (rows["horizon"] >= 0)
    lead = _durations(rows["lead_days"])
    length = rows["issued_at"] + lead - rows["period_start"]
    is_old = is_known & (lead < -_LATE_PERIODS * length)
    together = is_old.groupby([rows["stream"], released, rows["issued_at"]], dropna=False)
    return is_known & together.transform("any")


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
