"""The options of a question about a span. This imports nothing slow, so `--help` can list them."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum

from ...config import InputError, Problem

Given = Mapping[str, float | Sequence[float | None]]
"""A scenario. For a variable: one value for all its coming periods, or one for each of the first
few, with None for a period that is left free."""


class Statistic(StrEnum):
    """What to compute over a span."""

    sum = "sum"
    mean = "mean"
    min = "min"
    max = "max"
    growth = "growth"  # from the period before the span to its last
    average_growth = "average_growth"  # of the span's mean level, over that of the span before


class Values(StrEnum):
    """What a stream's values are, which growth has to be told."""

    percent = "percent"  # on the period before
    annualised = "annualised"  # the same, at an annual rate
    fraction = "fraction"
    log = "log"  # the change in the level's log
    log_percent = "log_percent"  # 100 times that
    log_annualised = "log_annualised"  # and that at an annual rate
    level = "level"


def read_given(texts: Iterable[str] | None) -> Given:
    """Parse a scenario from texts such as `rate:0.1` and `rate:0.1,,0.5`."""
    given: dict[str, float | list[float | None]] = {}
    for name, _, path in (text.rpartition(":") for text in texts or ()):
        try:
            values = [float(each) if each.strip() else None for each in path.split(",")]
        except ValueError:
            name = ""
        if not name or name in given:
            form = "variable:value or variable:value,value,..., once for each variable"
            raise InputError([Problem(f"given must be {form}", "given")])
        given[name] = values[0] if len(values) == 1 and values[0] is not None else values
    return given


def write_given(given: Given | None) -> list[str]:
    """Write a scenario for `read_given`. A list of one value gets a comma, unlike a number."""
    texts = []
    for name, said in (given or {}).items():
        if isinstance(said, Iterable):
            path = ",".join("" if x is None else repr(float(x)) for x in said)
            texts.append(f"{name}:{path}" + "," * ("," not in path))
        else:
            texts.append(f"{name}:{float(said)!r}")
    return texts
