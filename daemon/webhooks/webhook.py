"""Sending one webhook's posts in order, signed as Standard Webhooks 1.0.0 describes."""

import hmac
import threading
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from typing import Any

from ...config import InputError
from ...config.feeds import WebhookSettings
from ...config.settings import is_among
from ...config.times import now
from ...store import feeds
from ...store.database import Row
from ..engine.methods.plan import plan_of
from ..engine.state.period import fingerprint
from ..feeds.address import WebAddress
from ..feeds.health import iso_time
from ..feeds.http_client import post
from ..feeds.link import BaseLink
from ..outlook.results import headline
from ..rows import dumps
from ..service.service import Service
from . import moves

_POLL = 0.25  # seconds
_SAVE_EVERY = 60  # seconds, while nothing is posted

_PREFIX = "whsec_"
_SHORTEST = 24  # bytes


class Webhook(BaseLink):
    def __init__(self, name: str, settings: WebhookSettings, service: Service) -> None:
        """Go on from the stored position.

        A newly named webhook starts with the next version issued.
        """
        self._settings = settings
        self._address = address = WebAddress(f"webhook {name}", settings.url, settings.headers)
        try:
            self._key = signing_key(address.fill(settings.secret.get_secret_value()))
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
        return health | {"next_check": iso_time(self._next_try) if health["error"] else None}

    def _serve(self, stopping: threading.Event) -> None:
        database, writer = self._service.database, self._service.engine.writer
        while not stopping.is_set():
            began = now()
            end = writer.last_id
            page = []
            if end > self._after:
                page = moves.candidates(database, self._wanted(), self._after, end, self._caught_up)
                self._post_moves(page, stopping)
            self.tracker.succeed()
            if len(page) < moves.PAGE:
                self._after = max(self._after, end)
                self._caught_up = began
                if time.monotonic() - self._saved > _SAVE_EVERY:
                    self._keep_place()
                stopping.wait(_POLL)

    def _wanted(self) -> list[tuple[str, str]]:
        """Return the pairs of stream and combiner that this webhook follows."""
        patterns = tuple(self._settings.streams)
        named = self._settings.combiners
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
                self.tracker.succeed(1)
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
        """Store how far the webhook has got, in one transaction with the record of its `posts`."""
        place = {"after": self._after, "caught_up": self._caught_up}
        own = feeds.rows(self.name, {"": (place | {"at": self.tracker.record.last_event}, {})})
        with self._service.database.transaction():
            self._service.database.add_rows("feeds", [*own, *posts], replace=True)
        self._saved = time.monotonic()

    def _redact(self, text: str) -> str:
        return self._address.redact(text)


def signing_key(secret: str) -> bytes:
    """Decode a secret into its key, or raise a ValueError that does not quote it."""
    with suppress(ValueError):
        if len(key := b64decode(secret.removeprefix(_PREFIX), validate=True)) >= _SHORTEST:
            return key
    raise ValueError(
        f"secret must be {_PREFIX} and then at least {_SHORTEST} random bytes in base64; "
        f"make one with: echo {_PREFIX}$(openssl rand -base64 32)"
    )


def signed_headers(key: bytes, message_id: str, seconds: int, body: bytes) -> dict[str, str]:
    """Return a post's headers. The signature is an HMAC-SHA256 of its id, time and body."""
    digest = hmac.digest(key, f"{message_id}.{seconds}.".encode() + body, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(seconds),
        "webhook-signature": f"v1,{b64encode(digest).decode()}",
    }
