"""Carrying on from the checkpoints of store format 1.

Its groups, streams and tracks are saved as today's are, and each method converts its own state.
Its periods differ, and are converted as they are read.
"""

from ast import literal_eval
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import isclose
from typing import Any

from ....config.packing import pack, to_numbers
from ....store import Database, queries
from ..results.output import Output
from .group import Group
from .period import BUILT_IN, Target

_FINAL_CAUSES = ("forecast", "withdrawal")


def period(old: Mapping[str, Any]) -> dict[str, Any]:
    """Return a saved period in today's form.

    Its marks no longer match, so its rows are written again when it is next touched.
    """
    keys, built_in = [], []
    for key, entry in (*old["forecasts"], *old["vintages"], *old["predictors"]):
        seq, _, _, _, time, history, density, _, horizon, agent, variables, *_ = entry
        if seq != BUILT_IN:
            keys.append([seq, *key])
            continue
        when = {"key": key, "time": time, "history": history, "horizon": horizon}
        built_in.append(when | {"variables": variables, "agents": [agent], "densities": [density]})
    fields = "target", "combiner", "joint", "basis", "number", "key", "history", "shape"
    shown = {}
    for name, mark in old["shown"].items():
        table, variable, key = name.split("\t")
        if table == "scores":
            table, key = "score_sets", key.partition(" ")[0]
        shown[table.replace("agent_forecasts", "forecast_sets"), variable or None, key] = mark
    return {
        "keys": keys,
        "built_in": built_in,
        "versions": [dict(zip(fields, each, strict=True), numbers="") for each in old["versions"]],
        "shapes": old["densities"],
        "taught": [(literal_eval(learners), mark) for learners, mark in old["taught"].items()],
        "memos": {k: (basis, b64encode(to_numbers(m))) for k, (basis, m) in old["memos"].items()},
        "given": old["given"],
        "shown": list(shown.items()),
        "late": old["late"],
    }


def catch_up(database: Database, group: Group, outputs: Iterable[Output], last_id: int) -> None:
    """Replay what an earlier release applied after its last checkpoint, as when it was killed.

    The versions that it published are the ones to score, and today's numerics may number them
    otherwise or give other quantiles. So each version that the replay makes takes the published
    one's number and, if they differ, its quantiles. That release issued no version for forecasts
    that went back to earlier ones, so neither does this replay.
    """
    replayed: dict[str, list[Any]] = defaultdict(list)
    group.is_catching_up = True
    for output in outputs:
        for name in output.streams:
            replayed[name] += [row for row in output.rows["forecasts"] if row.stream == name]
    group.is_catching_up = False
    for name, rows in replayed.items():
        stream = group[name]
        first = rows[0].version if rows else stream.versions + 1
        published = queries.issued_rows(database, name, first, last_id)
        stream.versions = max([first - 1, *(row.version for row in published)])
        theirs = _by_task(published)
        for (ordinal, horizon, variable, combiner), ours in _by_task(rows).items():
            twins = zip(
                ours[::-1], theirs[ordinal, horizon, variable, combiner][::-1], strict=False
            )
            pairs = {own.version: (own, old) for own, old in twins}
            versions = stream.periods[ordinal].versions.get(Target(horizon, variable), [])
            for place, version in enumerate(versions):
                if version.combiner != combiner or version.number not in pairs:
                    continue
                own, old = pairs[version.number]
                versions[place] = version = version._replace(number=old.version)
                pairs_of_quantiles = zip(own.quantiles, old.quantiles, strict=True)
                if not version.joint and not all(
                    isclose(*q, rel_tol=1e-6) for q in pairs_of_quantiles
                ):
                    issued = {"kind": "quantiles", "levels": old.levels, "values": old.quantiles}
                    versions[place] = version._replace(density=pack(issued), solved=None)


def _by_task(rows: Iterable[Any]) -> dict[tuple[int, int, str, str], list[Any]]:
    """Return the versions that can be final, in order, for each task and combiner."""
    tasks = defaultdict(list)
    for row in rows:
        if row.cause in _FINAL_CAUSES:
            tasks[row.ordinal, row.horizon, row.variable, row.combiner].append(row)
    return tasks
