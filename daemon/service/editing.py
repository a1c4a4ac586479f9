"""Deleting and renaming streams while the daemon runs."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ...config import InputError, Problem, limits
from ...config.names import is_name
from ...config.settings import is_among
from ...config.times import now
from ...store import log, renaming
from ..engine.methods.retired import retire
from ..engine.regrouping import Edit, carry_out
from ..ingest.predictors import patterns_of
from .former_names import FormerNames

if TYPE_CHECKING:
    from .service import Service

_PATIENCE = 2  # seconds for which posts may be held up by waiting for a group

logger = logging.getLogger(__name__)


class BusyError(Exception):
    """A stream cannot be edited just now. Nothing was changed, and the caller may try again."""


class Editor:
    """Renames and deletes streams, while it holds up posts and pauses the groups concerned."""

    def __init__(self, service: "Service") -> None:
        self._service = service
        self.names = FormerNames.load(service.database)
        self.count = 0  # of the edits since the start
        self._deliveries = 0
        self._gate = threading.Lock()
        self._unsettled: Edit | None = None  # whose groups are paused

    @contextmanager
    def delivering(self) -> Iterator[FormerNames]:
        """Block edits while a feed stores events, and yield the renames that it must follow."""
        with self._gate:
            self._deliveries += 1
        try:
            yield self.names
        finally:
            with self._gate:
                self._deliveries -= 1

    def edit(self, stream: str, name: str | None) -> None:
        """Rename a stream, or with None delete it. This is durable and published on return."""
        service = self._service
        with self._gate, service.log_lock, service.database.in_use():
            edit = self._checked(stream, name)
            self._pause(edit)
            self._unsettled = edit
            try:
                with service.publish_lock:
                    service.publish_afresh()
                    carry_out(edit, service.database, service.engine, lambda: self._note(edit))
            finally:
                if not service.database.broken:  # or else this follows its reopening
                    self.settle()
        service.publish()
        logger.warning("%r has been %s", stream, f"renamed to {name!r}" if name else "deleted")

    def settle(self) -> None:
        """Reload the service's state after an edit, committed or not, and resume work."""
        if (edit := self._unsettled) is None:
            return
        service = self._service
        database = self._service.database
        admission = self._service.admission
        admission.reload()
        self.names, self.count = FormerNames.load(database), self.count + 1
        changes = admission.changed_settings()  # the new name may match other patterns
        retire(database, admission.setups, changes.settings)
        service.engine.reread(edit.groups)
        service.edited(edit.groups, changes)
        behind = [
            batch
            for batch in log.recent_batches(database)
            if batch.group in edit.groups and batch.last > service.engine.applied(batch.group)
        ]
        service.backlog.resume(edit.groups, behind)
        self._unsettled = None

    def mend(self) -> None:
        """Try again to `settle`, if that has failed."""
        if self._unsettled and not self._gate.locked():
            with self._service.log_lock, self._service.database.in_use():
                self.settle()

    def _note(self, edit: Edit) -> None:
        database = self._service.database
        renaming.note(database, self._service.admission.seq + 1, now(), edit.stream, edit.name)
        self.names.after(edit.stream, edit.name).save(database)

    def _checked(self, stream: str, name: str | None) -> Edit:
        setups = self._service.admission.setups
        if stream not in setups:
            raise InputError([Problem(f"there is no stream {stream!r:.300}", "stream")])
        if name is not None and (why := self._objection(stream, name)):
            raise InputError([Problem(why, "to")])
        if name is None and (why := self._objection_to_deleting(stream)):
            raise InputError([Problem(why, "stream")])
        return Edit.of(stream, setups[stream], name)

    def _objection_to_deleting(self, stream: str) -> str | None:
        """Refuse to delete a predictor, whose values the streams that use it would keep."""
        known = self._service.engine.progress.get(stream)
        if known and known.summary["last_observed"] is None:
            return None
        for other, setup in self._service.admission.setups.items():
            if other != stream and is_among(stream, patterns_of(setup)):
                return (
                    f"{stream!r} is among the predictors of {other!r}, which would keep its "
                    "values; change that setting, or withdraw the values, first"
                )
        return None

    def _objection(self, stream: str, name: str) -> str | None:
        """Return why a stream cannot take this name, or None if it can."""
        setups = self._service.admission.setups
        if not is_name(name):
            return f"a name needs 1 to {limits.NAME_LENGTH} characters, and no control character"
        if name in setups:
            return f"there is a stream {name!r} already; delete or rename that one first"
        self._service.settings.for_stream(name)  # which refuses settings that do not fit together
        for other, setup in setups.items():
            patterns = patterns_of(setup) if other != stream else ()
            if matched := [each for each in (stream, name) if is_among(each, patterns)]:
                return (
                    f"{matched[0]!r} is among the predictors of {other!r}, whose agents know it by "
                    "name; change that setting first"
                )
        return None

    def _pause(self, edit: Edit) -> None:
        """Pause the edit's groups, after a rename's waiting events have been applied."""
        backlog = self._service.backlog
        if self._deliveries or self._unsettled:
            raise BusyError("a feed is storing events" if self._deliveries else "the store failed")
        try:
            if edit.name is not None:
                failed = backlog.wait({group: group for group in edit.groups}).result(_PATIENCE)
                for group, error in failed.items():
                    why = f"the group {group!r} has events that could not be applied ({error})"
                    raise InputError([Problem(why, "stream")])
            backlog.pause(edit.groups, _PATIENCE)
        except TimeoutError:
            raise BusyError("the stream's group, or its new one, is applying events") from None
