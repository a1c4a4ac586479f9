"""The demo's data: US GDP growth and six monthly indicators, each on its usual day of release.

`us-economy.csv` is in the public domain. It holds figures of the Bureau of Economic Analysis, the
Bureau of Labor Statistics, the Census Bureau and the Federal Reserve Board, as FRED gave them in
July 2016. They come from the New York Fed's nowcasting data, which statsmodels ships. So they are
revised figures, and say more than was known at the time.

GDP is in percent at an annual rate, payrolls are the change in thousands, and unemployment is the
change in points. The rest are changes in percent.
"""

import csv
from datetime import date, timedelta
from importlib.resources import files
from typing import Any, NamedTuple

GDP = "demo/gdp"

_DAYS_AFTER_THE_MONTH = {
    "payrolls": 5,
    "unemployment": 5,
    "retail-sales": 13,
    "production": 16,
    "housing-starts": 18,
    "durable-orders": 25,
    "gdp": 28,
}


class DataRelease(NamedTuple):
    """One published figure, and the day on which it came out."""

    day: date
    stream: str
    period: str
    value: float

    def event(self) -> dict[str, Any]:
        said = {"stream": self.stream, "period": self.period, "value": self.value}
        return {"type": "observation", "as_of": str(self.day)} | said


def releases() -> list[DataRelease]:
    """Return every figure in the order of release."""
    found = []
    for row in csv.DictReader((files(__package__) / "us-economy.csv").read_text().splitlines()):
        year, month = map(int, row["month"].split("-"))
        end = date(year + month // 12, month % 12 + 1, 1) - timedelta(days=1)
        for name, days in _DAYS_AFTER_THE_MONTH.items():
            period = f"{year}Q{month // 3}" if name == "gdp" else row["month"]
            if row[name]:
                day = end + timedelta(days=days)
                found.append(DataRelease(day, f"demo/{name}", period, float(row[name])))
    return sorted(found)
