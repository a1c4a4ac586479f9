"""Quantiles or intervals side by side: `0.1`, `p10`, `q05`, `Lo 80` or `Model-hi-90`."""

from ....config.tables import advise
from ..collector import refusal
from ..plain.shared_columns import default_agent
from ..tables.cells import Cell
from ..tables.levels import POINTS, Levels, levels_by_model
from ..tables.roles import has_density, holds_forecasts
from ..tables.table import Table
from ..values.numbers import read_numbers
from . import Layout, Stage

_KNOWN = ("stream", "variable", "agent", "period", "horizon", "issued_at", "as_of", "actual", "")
_NO_AGENTS = "index", "fold", "window"


def recognises(table: Table) -> bool:
    keys = set(table.keys)
    settings = table.settings
    if has_density(keys) or keys & {"quantile", "sample"}:
        return False
    is_sure = holds_forecasts(keys) or "actual" in keys
    if ("value" in keys and not holds_forecasts(keys)) or ("as_of" in keys and not is_sure):
        return False  # estimates with their margins of error
    models = levels_by_model(table, table.others(_KNOWN))
    if "value" in keys and any(None in own for own in models.values()):
        return False
    if is_sure or "stream" in keys or settings.single_stream or settings.agent:
        return len(models) == 1 if "agent" in keys else bool(models)
    # Beside only dates, these may be streams: percentiles of incomes, or a yield curve.
    if len(models) == 1 and all("q0." in table.title(x) for x in table.others(_KNOWN)):
        return True
    rest = {*table.others((*_KNOWN, *POINTS))} - {*models.get("", {}).values()}
    return "" in models and (table.is_titled("yhat") or not any(map(table.holds_numbers, rest)))


def reshape(table: Table) -> Table:
    models = levels_by_model(table, table.others(_KNOWN))
    if any(None in own for own in models.values()):
        advice = advise("interval = 80, or whatever it is,")
        raise refusal(f"its intervals do not say how much they cover; {advice}", table.name)
    points = _point_columns(table, models)
    columns = sorted({x for own in models.values() for x in own.values()} | {*points.values()})
    numbers = dict(zip(columns, read_numbers(table, columns), strict=True))
    named = table.find("agent")
    names = _agent_names(table, models, points)
    rows: list[int] = []
    cells: list[tuple[Cell, Cell, Cell]] = []
    for row in table.rows:
        found: list[tuple[Cell, Cell, Cell]] = []
        for name, agent in names.items():
            said = {q: numbers[x][row] for q, x in models.get(name, {}).items() if q is not None}
            point = numbers[points[name]][row] if name in points else None
            is_mean = name in points and table.keys[points[name]] in ("mean", "_mean")
            who = agent if named is None else table.columns[named][row]
            found += [(who, *pair) for pair in _density(said, point, is_mean)]
        rows += [row] * len(found or [row])
        cells += found or [("", "", "")]  # which keeps the row's outcome
    agents, levels, values = map(list, zip(*cells, strict=True))
    added = {"agent": agents, "quantile": levels, "value": values}
    return table.with_columns(added, without=columns, rows=rows)


def _point_columns(table: Table, models: dict[str, Levels]) -> dict[str, int]:
    """Return each model's column of point forecasts.

    Beside named models and outcomes, any other column of numbers is a model too.
    """
    used = {column for own in models.values() for column in own.values()}
    titles = {table.title(x): x for x in table.others((*_KNOWN, *_NO_AGENTS)) if x not in used}
    if "" in models or "agent" in table.keys or "actual" not in table.keys:
        points = {name: titles[name] for name in models if name in titles}
        if "" in models and (unnamed := table.named(*POINTS)):
            points[""] = unnamed[0]
        return points
    theirs = tuple(name + mark for name in models for mark in "-_")  # such as `DeepAR-scale`
    return {t: x for t, x in titles.items() if table.holds_numbers(x) and not t.startswith(theirs)}


def _agent_names(table: Table, models: dict[str, Levels], points: dict[str, int]) -> dict[str, str]:
    """Map each prefix to its agent. A lone prefix may be the series' name, as darts writes it."""
    names = {name: name for name in {**models, **points}}
    if "agent" in table.keys:
        return names
    is_lone = len(names) == 1 and not (points.keys() - {""} or table.is_titled("unique_id"))
    if is_lone or "" in names:
        names[next(iter(names)) if is_lone else ""] = default_agent(table)
    if not is_lone:
        table.note(f"these are read as agents: {', '.join(names.values())}", "layout")
    return names


def _density(
    said: dict[float, float | None], point: float | None, is_mean: bool
) -> list[tuple[Cell, Cell]]:
    """Return one model's levels and values, with its point forecast as the median if that fits.

    A point that is called a mean must lie near the middle, since a skewed density's mean is not its
    median.
    """
    known = {level: value for level, value in said.items() if value is not None}
    if point is not None and not known:
        return [("", point)]
    below, above = ([x for q, x in known.items() if (q < 0.5) == side] for side in (True, False))
    if point is not None and 0.5 not in known and below and above:
        margin = 0.45 * (min(above) - max(below)) * is_mean
        if max(below) + margin <= point <= min(above) - margin:
            known[0.5] = point
    return list(known.items())


LAYOUT = Layout("quantiles or intervals as columns", Stage.DENSITIES, recognises, reshape)
