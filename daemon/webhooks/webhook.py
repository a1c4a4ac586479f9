"""One webhook: its posts, in order, and its place."""

import threading
import time
from typing import Any

from ...config import InputError
from ...config.settings import is_among
from ...config.times import now
from ...config.webhooks import WebhookSettings
from ...store import feeds
from ...store.database import Row
from ..engine.methods.plan import plan_of
from ..engine.state.period import fingerprint
from ..feeds.address import Address
from ..feeds.download import post
from ..feeds.link import Link
from ..feeds.vitals import as_text
from ..outlook.results import headline
from ..rows import dumps
from ..service.service import Service
from . import moves
from .signing import key_of, signed_headers

_POLL = 0.25  # seconds
_SAVE_EVERY = 60  # seconds, while nothing is posted


class Webhook(Link):
    def __init__(self, name: str, settings: WebhookSettings, service: Service) -> None:
        """It starts with the first version issued after it was named."""
        self._settings = settings
        self._address = address = Address(f"webhook {name}", settings.url, settings.headers)
        try:
            self._key = key_of(address.fill(settings.secret.get_secret_value()))
        except ValueError as error:
            why = error if isinstance(error, InputError) else f"webhook {name}: {error}"
            raise InputError(str(why)) from None
        super().__init__("webhook", name, address.shown, service)
        self.longest_pause = settings.max_backoff.total_seconds()
        self._posted = f"{self.name}\x1f"  # under which each period's last post is stored
        place = self._places().get("") or {"after": service.engine.writer.last_id}
        self._after: int = place["after"]  # the id of the last version that is dealt with
        self._caught_up: int = place.get("caught_up", now())  # when none was waiting
        self._keep_place()

    def run(self, stopping: threading.Event) -> None:
        super().run(stopping)
        self._service.failures.attempt("checkpoint", self._keep_place)

    def health(self) -> dict[str, Any]:
        health = super().health()
        return health | {"next_check": as_text(self._next_try) if health["error"] else None}

    def _serve(self, stopping: threading.Event) -> None:
        database, writer = self._service.database, self._service.engine.writer
        while not stopping.is_set():
            began, end, page = now(), writer.last_id, []
            if end > self._after:
                page = moves.candidates(database, self._wanted(), self._after, end, self._caught_up)
                self._post_moves(page, stopping)
            self.vitals.succeed()
            if len(page) < moves.PAGE:
                self._after, self._caught_up = max(self._after, end), began
                if time.monotonic() - self._saved > _SAVE_EVERY:
                    self._keep_place()
                stopping.wait(_POLL)

    def _wanted(self) -> list[tuple[str, str]]:
        patterns, named = tuple(self._settings.streams), self._settings.combiners
        return [
            (stream, combiner)
            for stream, setup in self._service.admission.setups.copy().items()
            if is_among(stream, patterns)
            for combiner in named or [headline(plan_of(setup.settings).settings.combiners)]
        ]

    def _post_moves(self, page: list[Row], stopping: threading.Event) -> None:
        if not page:
            return
        database = self._service.database
        stored = feeds.said(database, self._posted, {*map(moves.subject_of, page)})
        posted = moves.versions_by_id(database, [each["id"] for each in stored.values()])
        previous = {moves.subject_of(version): version for version in posted.values()}
        for version in page:
            subject = moves.subject_of(version)
            move = moves.move_of(database, version, previous.get(subject), self._settings.min_move)
            if move:
                self._post(move, stopping)
                previous[subject] = version
                self._count += 1
                self.vitals.succeed(1)
            self._after = version["id"]
            if move:
                self._keep_place(*feeds.rows(self._posted, {subject: ({}, {"id": version["id"]})}))

    def _post(self, move: Row, stopping: threading.Event) -> None:
        version = move["forecast"]
        message = {"type": "forecast.moved", "timestamp": version["issued_at"], "data": move}
        body = dumps(message).encode()
        message_id = f"msg_{fingerprint(self.name, version)}"
        headers = signed_headers(self._key, message_id, int(time.time()), body)
        post(self._address, body, headers, self._settings.timeout.total_seconds(), stopping)

    def _keep_place(self, *posts: feeds.FeedRow) -> None:
        place = {"after": self._after, "caught_up": self._caught_up}
        own = feeds.rows(self.name, {"": (place | {"at": self.vitals.record.last_event}, {})})
        with self._service.database.transaction():
            self._service.database.add_rows("feeds", [*own, *posts], replace=True)
        self._saved = time.monotonic()

    def _redact(self, text: str) -> str:
        return self._address.redact(text)
