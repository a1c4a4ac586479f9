"""The names of columns, and how a header may spell them."""

import re

from ....config.tables import COLUMNS, TableSettings

KEYS = frozenset(("stream", "agent", "period", "value"))

TARGET_NAMES = frozenset(("target_date", "target_end_date", "target_period"))
PART_NAMES = frozenset(("year", "quarter", "month", "week", "day"))
DATE_NAMES = frozenset(
    (
        *("period", "time_period", "date", "dates", "sasdate", "observation_date", "ds", "datum"),
        *("time", "datetime", "timestamp", "year_month", "week_ending", "period_start_date"),
        *("yyyyq", "yyyymm", "yyyymmdd", *PART_NAMES, *TARGET_NAMES),
    )
)
COUNTER_NAMES = frozenset(("t", "step"))

FORECAST_NAMES = ("forecast", "prediction", "predicted", "point_forecast", "point", "yhat")
SYNONYMS = {  # the first that a table has is taken
    "stream": ("series", "series_id", "series_name", "unique_id", "item_id"),
    "agent": ("model", "model_id", "model_name", "forecaster", "method", "team", "_model"),
    "actual": (
        *("actuals", "observed", "observation", "outcome", "outturn", "truth", "true_value"),
        *("realised", "realized", "realisation", "realization", "y_true", "actual_value"),
    ),
    "value": ("obs_value",),
    "horizon": ("h", "steps_ahead"),
    "issued_at": ("forecast_date", "issue_date", "issued", "origin_date", "forecast_origin"),
    "as_of": ("vintage", "vintage_date", "release_date"),
    "mean": ("mu",),
    "sd": ("std", "stdev", "stddev", "std_dev", "standard_deviation", "sigma"),
    "df": ("dof", "degrees_of_freedom"),
    "quantile": ("quantile_level",),
    "sample": ("draw", "sample_id"),
    "probability": ("prob",),
}

_ROW_LABELS = re.compile(r"Unnamed: \d+|__index_level_\d+__")  # pandas' names for no name
_JOINED = {name.replace("_", ""): name for name in (*COLUMNS, *DATE_NAMES)}


def column_key(title: str) -> str:
    """Normalise a column's title, so that `Issued At` is `issued_at`. An unnamed one gives ""."""
    if _ROW_LABELS.fullmatch(title):
        return ""
    key = re.sub(r"[\s.-]+", "_", title.strip().lower())
    return _JOINED.get(key, key)


def mapped_keys(header: list[str], settings: TableSettings) -> list[str]:
    """Return each column's key, or the one that the `columns` setting gives it."""
    mapping = {column_key(theirs): ours for theirs, ours in settings.columns.items()}
    return [mapping.get(key, key) for key in map(column_key, header)]
