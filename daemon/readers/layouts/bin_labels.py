"""Histograms whose bins have labels, such as `<0`, `1.0-1.4` and `4 or more`.

The labels head a column each, or lie in one column beside `probability`.
"""

import re

from ..plain.shared_columns import default_agent
from ..tables.cells import Cell, is_missing, to_text
from ..tables.table import Table
from ..values.dates import is_dated
from ..values.numbers import read_numbers
from . import Layout, Stage

_NUMBER = r"\s*([-+]?(?:\d+(?:[.,]\d+)?|inf))\s*%?\s*"
_BETWEEN = [
    re.compile(rf"{_NUMBER}(?:-|\N{{EN DASH}}|to){_NUMBER}", re.I),
    re.compile(rf"[\[(]{_NUMBER.replace('[.,]', '[.]')}[,;]{_NUMBER}[\])]", re.I),
]
_BELOW = re.compile(rf"(?:<=?|≤|less than|below|under){_NUMBER}|{_NUMBER}or less", re.I)
_ABOVE = re.compile(rf"(?:>=?|≥|more than|above|over){_NUMBER}|{_NUMBER}(?:\+|or more)", re.I)
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:,\d{3})+(?!\d)")
_KNOWN = ("stream", "variable", "agent", "period", "horizon", "issued_at", "as_of", "actual")


def recognises(table: Table) -> bool:
    if {"lower", "upper"} & set(table.keys):
        return False
    if "probability" in table.keys:
        return len(_label_columns(table)) == 1
    # Without a forecaster, these may be counts of people by age.
    is_forecast = {"agent", "horizon", "issued_at"} & set(table.keys) or table.settings.agent
    return bool(is_forecast) and "value" not in table.keys and len(_headed(table)) > 1


def reshape(table: Table) -> Table:
    if "probability" in table.keys:
        [column] = _label_columns(table)
        labels = [_ends(to_text(cell)) or ("", "") for cell in table.columns[column]]
        lower, upper = map(list, zip(*labels, strict=True))
        return table.with_columns({"lower": lower, "upper": upper}, without=[column])
    bins = _headed(table)
    shares = dict(zip(bins, read_numbers(table, list(bins), are_shares=True), strict=True))
    answered = [row for row in table.rows if any(each[row] for each in shares.values())]
    added: dict[str, list[Cell]] = {
        "lower": [lower for _ in answered for lower, _ in bins.values()],
        "upper": [upper for _ in answered for _, upper in bins.values()],
        "probability": [shares[column][row] or 0.0 for row in answered for column in bins],
    }
    rows = [row for row in answered for _ in bins]
    if "agent" not in table.keys:
        added["agent"] = [default_agent(table)] * len(rows)
    if blank := len(table.rows) - len(answered):
        table.note(f"{blank} row(s) give no probabilities, and are skipped", "no_answer")
    return table.with_columns(added, without=list(bins), rows=rows)


def _headed(table: Table) -> dict[int, tuple[Cell, Cell]]:
    """Return the lower and upper ends of each column whose title is a bin's label."""
    columns = [x for x, key in enumerate(table.keys) if key not in (*_KNOWN, "")]
    return {column: ends for column in columns if (ends := _ends(table.title(column)))}


def _label_columns(table: Table) -> list[int]:
    def are_labels(column: int) -> bool:
        return all(is_missing(cell) or _ends(to_text(cell)) for cell in table.distinct(column))

    return [column for column in table.others((*_KNOWN, "probability")) if are_labels(column)]


def _ends(label: str) -> tuple[Cell, Cell] | None:
    """Return a label's lower and upper ends. An open one is empty."""
    label = label.replace("\N{MINUS SIGN}", "-")
    if not label.startswith(("(", "[")):
        label = _THOUSANDS.sub(lambda found: found[0].replace(",", ""), label)

    def numbers(found: re.Match[str]) -> list[float]:
        return [float(text.replace(",", ".")) for text in found.groups() if text]

    if found := _BELOW.fullmatch(label):
        return "", numbers(found)[0]
    if found := _ABOVE.fullmatch(label):
        return numbers(found)[0], ""
    found = next(filter(None, (pattern.fullmatch(label) for pattern in _BETWEEN)), None)
    if not found or is_dated(label):
        return None
    return min(numbers(found)), max(numbers(found))


LAYOUT = Layout("histograms with labelled bins", Stage.DENSITIES, recognises, reshape)
