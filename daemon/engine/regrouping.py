"""Deleting or renaming a stream, in the store and in the state of the groups that it touches.

The log alone would no longer give those groups' old results: they learned from a stream that has
left, or lacked one that has joined, and random numbers are keyed by name. So each gets a baseline,
as after an upgrade, and its replays start from the checkpoint that is written here.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...store import Database, checkpoints, renaming
from ...store.log import Setup
from ...store.schema import baselines
from .engine import Engine
from .methods.plan import plan_of
from .state.checkpoint import save_group
from .state.group import Group


class Edit(NamedTuple):
    """A stream's deletion, or its new name and group."""

    stream: str
    group: str
    name: str | None = None  # the new one, or None to delete it
    new_group: str | None = None

    @classmethod
    def of(cls, stream: str, setup: Setup, name: str | None) -> "Edit":
        """Return the edit that renames a stream or, if `name` is None, deletes it.

        The new group follows from the new name, unless the settings choose the group.
        """
        if name is None:
            return cls(stream, setup.group)
        return cls(stream, setup.group, name, plan_of(setup.settings).settings.group_of(name))

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys([self.group, self.new_group or self.group]))


def carry_out(edit: Edit, database: Database, engine: Engine, also: Callable[[], None]) -> None:
    """Make an edit in one transaction, with whatever `also` writes.

    No one may work on its groups meanwhile, and for a rename they must have caught up. Whether
    this fails or not, the engine must then `reread` them.
    """
    # A group that ends is not loaded, so that even a stream whose state is lost can be deleted.
    summaries = engine.progress.copy()
    ends = all(n == edit.stream or p.summary["group"] != edit.group for n, p in summaries.items())
    groups = engine.hand_over(edit.groups, saved=not ends or edit.name is not None)
    if groups and edit.group != edit.new_group:
        _move(edit, groups)
    elif edit.name is not None and edit.stream in (clocks := groups[edit.group].clocks):
        clocks[edit.name] = clocks.pop(edit.stream)
    if ends and edit.group != edit.new_group:
        groups.pop(edit.group, None)
    with engine.writer.lock:
        engine.writer.commit()
        with database.transaction():
            damaged = baselines.altered(database.connection)
            if edit.name is None or edit.new_group is None:
                renaming.delete(database, edit.stream)
            else:
                renaming.rename(database, edit.stream, edit.name, edit.new_group)
                damaged |= {edit.name} if edit.stream in damaged else set()
            for name in edit.groups:
                if name in groups:
                    groups[name].last_id = engine.writer.last_id
                    checkpoints.save(database, save_group(groups[name]))
                else:
                    checkpoints.drop(database, name)
                checkpoints.keep(database, name)
            baselines.record_for(database.connection, edit.groups, damaged)
            also()


def _move(edit: Edit, groups: Mapping[str, Group]) -> None:
    """Take what a stream has taught out of its group, and give it to the new one."""
    source, stream = groups[edit.group], groups[edit.group][edit.stream]
    del source.streams[edit.stream]
    source.evidence.withdraw(stream.evidence)
    source.size -= stream.size
    source.clocks.pop(edit.stream, None)
    if edit.name is None or edit.new_group is None:
        return
    target, stream.name = groups[edit.new_group], edit.name
    if not stream.is_alone:
        target.evidence.pool(stream.evidence)
    target.size += stream.size
    target.seq = max(target.seq, source.seq)
    target.clocks[edit.name] = stream.seen.newest.time
    target.clock = max(target.clock, stream.seen.newest.time)
