"""The quantile level that a column's title stands for: `0.1`, `p10`, `q025` or `Model-hi-90`."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from ..values.numbers import read_numbers
from .columns import FORECAST_NAMES, column_key
from .table import Table

POINTS = (*FORECAST_NAMES, "value", "mean", "_mean")
"""The names of the point forecast that may stand beside a model's quantiles."""

_MODEL = r"(?:(?P<model>.*?\S)[-_ .]+)??"
_NUMBER = r"(?P<number>\d{1,3}(?:[._,]\d+)?|\.\d+)"
_SIDE = r"(?P<side>lo|low|lower|lwr|hi|high|upper|upr)"


def _patterns(*ends: str) -> list[re.Pattern[str]]:
    return [re.compile(_MODEL + end, re.I) for end in ends]


_SHARES = _patterns(
    r"(?P<mark>(?:q|ql|x|quantile)[-_ ]?)?"
    r"(?P<number>0?[.,]\d*[1-9]\d*|[1-9](?:[.,]\d+)?e-0?[1-9])"
)
_PERCENTS = _patterns(
    rf"(?:q|p|pct|quantile|percentile)[-_ ]?{_NUMBER}%?",
    rf"{_NUMBER}(?: ?%|(?:st|nd|rd|th)(?:[-_ ]percentile)?)",
)
_ENDS = _patterns(rf"{_NUMBER}%?[-_ .]{_SIDE}", rf"{_SIDE}[-_ .]?(?:{_NUMBER}%?)?")
_MEDIANS = _patterns("median")
_NO_MODEL = ("", *POINTS, "pred", "y", "y_pred", "ci", "pi", "mean_ci", "quantile", "quantiles")

Levels = dict[float | None, int]
"""The column of each level. An interval that states no coverage is under None."""


def levels_by_model(table: Table, columns: Iterable[int]) -> dict[str, Levels]:
    """Return the quantile columns of each model that prefixes these titles. No prefix is ""."""
    models: dict[str, Levels] = defaultdict(dict)
    percents: dict[str, dict[str, int]] = defaultdict(dict)
    ends: dict[tuple[str, float | None], dict[bool, int]] = defaultdict(dict)
    medians = {}
    for column in columns:
        title = unicodedata.normalize("NFKC", table.title(column))
        if found := _match(_ENDS, title):
            cover = _number(found["number"]) if found["number"] else table.settings.interval
            ends[_name(found), cover][found["side"][0] in "lL"] = column
        elif (found := _match(_SHARES, title)) and (found["mark"] or not _name(found)):
            models[_name(found)][_number(found["number"])] = column  # `ses_0.2` is a model
        elif found := _match(_PERCENTS, title):
            percents[_name(found)][found["number"]] = column
        elif found := _match(_MEDIANS, title):
            medians[_name(found)] = column
    for name, own in percents.items():
        levels = _from_percents(own)
        if len(levels) == len(own) and _are_quantiles(table, levels, has_median=name in medians):
            models[name].update(levels.items())
    for (name, cover), pair in ends.items():
        if len(pair) == 2 and cover is not None and 0 < cover < 100:
            tail = (1 - (cover if cover < 1 else cover / 100)) / 2
            models[name] |= {round(tail, 10): pair[True], round(1 - tail, 10): pair[False]}
        elif len(pair) == 2 and not name and table.named(*FORECAST_NAMES):
            models[name][None] = pair[True]
    for name in models.keys() & medians.keys():
        models[name].setdefault(0.5, medians[name])
    if table.is_titled("yhat"):  # Prophet gives intervals of its trend and seasons too
        return {name: own for name, own in models.items() if not name}
    return {name: own for name, own in models.items() if len(own) > 1 or None in own}


def _from_percents(columns: dict[str, int]) -> dict[float, int]:
    """Map levels to columns whose titles give percents.

    Three digits are thousandths, as in `q025` and `q975`, unless all are padded percents up to 100.
    """
    long = [int(text) for text in columns if len(text) == 3 and text.isdigit()]
    is_padded = len(long) == len(columns) and max(long) <= 100

    def level(text: str) -> float:
        is_long = len(text) == 3 and text.isdigit() and not is_padded
        is_whole = text == "100" and len(long) < len(columns)
        return round(_number(text) / (1_000 if is_long and not is_whole else 100), 10)

    return {level(text): column for text, column in columns.items()}


def _are_quantiles(table: Table, levels: dict[float, int], has_median: bool) -> bool:
    """Return whether these columns span the median and mostly rise, as quantiles do.

    This tells them from the quarters `Q1` to `Q4`, or from products `p1` and `p2`.
    """
    ordered = sorted({*levels, *[0.5] * has_median})
    if len(ordered) < 2 or not 0 <= ordered[0] <= 0.5 <= ordered[-1] <= 1:
        return False
    numbers = read_numbers(replace(table, problems={}), [levels[x] for x in sorted(levels)])
    steps = [
        a <= b
        for low, high in pairwise(numbers)
        for a, b in zip(low, high, strict=True)
        if a is not None and b is not None
    ]
    return 4 * sum(steps) >= 3 * len(steps)


def _match(patterns: list[re.Pattern[str]], title: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(title) for pattern in patterns)), None)


def _name(found: re.Match[str]) -> str:
    return "" if column_key(found["model"] or "") in _NO_MODEL else found["model"]


def _number(text: str) -> float:
    return float(re.sub("[_,]", ".", text))
