"""The names that a question about a span may use. A command's help lists them."""

from enum import StrEnum


class Statistic(StrEnum):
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
