"""What the quarterly surveys of professional forecasters have in common."""

from calendar import monthrange
from datetime import date

from .table import Table

ANNUAL = " annual"
"""Ends the name of a stream of calendar years, which is apart from that of the rolling targets."""


def issue_day(quarter: int) -> str:
    """The end of a round's second month, by which both surveys have been published."""
    year, month = quarter // 4, 3 * (quarter % 4) + 2
    return date(year, month, monthrange(year, month)[1]).isoformat()


def note_issue_days(table: Table) -> None:
    table.note("each round counts as issued at the end of its quarter's second month", "survey")
