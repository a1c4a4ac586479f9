"""Finding the periods whose events may be pruned from the log, under the `retention` setting."""

from collections.abc import Mapping

from ...store import Database, log
from ...store.log import Setup
from ...store.results import Progress
from .requests import Floors


def due(
    database: Database, setups: Mapping[str, Setup], progress: Mapping[str, Progress], cutoff: int
) -> list[Floors]:
    """Return, for each group, the period before which each of its streams may be pruned.

    Those are the periods that no method still needs, and that have had no event since `cutoff`.
    """
    groups: dict[str, Floors] = {}
    for stream, (oldest, oldest_recent) in sorted(log.ages(database, cutoff).items()):
        summary = progress[stream].summary if stream in progress else {}
        if (needed := summary.get("needs_from")) is None or summary["error"]:
            continue
        floor = needed if oldest_recent is None else min(needed, oldest_recent)
        if floor > oldest:
            groups.setdefault(setups[stream].group, Floors({})).ordinals[stream] = floor
    return list(groups.values())
