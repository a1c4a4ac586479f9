"""Handling a user's own methods that have been changed in the settings, or removed from them.

The log and the checkpoints still name them, but their code may have changed or gone. So it is
never called again: a stand-in takes its place until the log's new settings are reached. A replay
then cannot give the old results, so the group gets a baseline, as after an upgrade.
"""

from collections.abc import Mapping
from typing import Any, NoReturn

from ....config.methods import MethodSettings
from ....config.settings import StreamSettings
from ....filters.methods import Info, Method
from ....store import Database, checkpoints
from ....store.log import Setup
from ....store.schema import baselines
from ..failures import LoggedError, describe
from ..state.track import Track, TrackName
from .plan import plan_of


class StandIn(Method[tuple[()], Any]):
    """Takes the place of a retired combiner or agent. It has no state, and forecasts nothing."""

    settings = MethodSettings()

    def start(self) -> tuple[()]:
        return ()

    def update(self, state: tuple[()], datum: Any, rng: object) -> tuple[tuple[()], Info]:
        return state, Info()

    def predict(self, *_: object) -> NoReturn:
        raise LoggedError("it has since been removed from the settings, or changed there")

    predict_many = predict


def is_own(settings: StreamSettings, role: str, name: str) -> bool:
    """Whether a method is the user's own, which the settings name as `module:Class`."""
    return ":" in getattr(settings, role).get(name, {}).get("method", name)


def is_retired(
    database: Database, stream: str, settings: StreamSettings, role: str, name: str
) -> bool:
    """Whether a method is the user's own, and the stream's newest settings change or drop it."""
    if not is_own(settings, role, name):
        return False
    [(newest,)] = database.execute("SELECT settings FROM raw.streams WHERE stream = ?", stream)
    return _own(plan_of(newest).settings).get((role, name)) != _own(settings)[role, name]


def retire(database: Database, setups: Mapping[str, Setup], changes: Mapping[str, str]) -> None:
    """Give a baseline to each group whose own methods are about to be retired.

    `changes` holds the new settings by stream. Call this before they are logged, and before an
    engine is made.
    """
    groups, based = set(), baselines.by_group(database.connection)
    for stream, text in changes.items():
        _, settings, group, *_ = setups[stream]
        old, new = _own(plan_of(settings).settings), _own(plan_of(text).settings)
        # One that comes back would no longer have a stand-in, in a replay from an older baseline.
        if old != new and (group in based or any(new.get(key) != old[key] for key in old)):
            groups.add(group)
    if groups:
        with database.transaction():
            baselines.record_for(
                database.connection, groups, baselines.altered(database.connection)
            )
            for group in groups:
                checkpoints.keep(database, group)


def start_afresh(
    tracks: dict[TrackName, Track], settings: StreamSettings, name: TrackName, failure: Exception
) -> None:
    """Restart a user's own method whose saved state could not be restored.

    For a built-in method, this raises the failure again.
    """
    if not is_own(settings, name.role, name.name) or (old := tracks.get(name)) is None:
        raise failure
    tracks[name] = track = Track(name, old.method, old.kind, old.key, old.notes, old.method.start())
    track.errors["restore"] = (
        f"its saved state does not fit its code ({describe(failure)}), so it has started afresh; "
        "give it a new name to rebuild it from the log"
    )


def _own(settings: StreamSettings) -> dict[tuple[str, str], object]:
    """Return the options of the user's own methods, by role and name."""
    return {
        (role, name): getattr(settings, role).get(name, {})
        for role, names in (("combiner", settings.combiners), ("agent", settings.agents))
        for name in names
        if is_own(settings, role, name)
    }
