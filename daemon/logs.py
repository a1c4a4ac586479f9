"""The process's log: JSON lines for a service, text for a person, and no secret in either."""

import json
import logging
import re
import sys
import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from ..config import Settings

_FIELDS = ("stream", "group", "method", "part", "feed")  # that a call may give as `extra`
_HIDDEN = (
    re.compile(r"(://)[^\s/?#]+(?=@)"),  # a URL's user and password
    re.compile(r"""(://[^\s?#]*\?)[^\s"']+"""),  # its query
    re.compile(r"""(authorization["']?[:=,] *b?["']?\w+ )[^\s"']+""", re.IGNORECASE),
)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")

logger = logging.getLogger("densecast")


class Lines(logging.Formatter):
    """Formats a record as one line, with secrets masked and control characters escaped.

    So a name that a sender chose cannot forge a log line. In text, a traceback follows the line.
    """

    def __init__(self, as_json: bool, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._as_json = as_json
        forms = {form for each in secrets for form in (each, quote(each, ""), repr(each)[1:-1])}
        self._secrets = sorted(forms, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        texts = {"message": record.getMessage()}
        texts |= {name: str(getattr(record, name)) for name in _FIELDS if hasattr(record, name)}
        if record.exc_info:
            texts["traceback"] = self.formatException(record.exc_info)
        line = {"time": time.replace("+00:00", "Z"), "level": record.levelname.lower()}
        line |= {"logger": record.name} | {key: self._redact(x) for key, x in texts.items()}
        if self._as_json:
            return json.dumps(line)
        message = _CONTROLS.sub(lambda found: repr(found[0])[1:-1], line["message"])
        trace = f"\n{line['traceback']}" if record.exc_info else ""
        return f"{line['time']} {record.levelname} {message}{trace}"

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        for pattern in _HIDDEN:
            text = pattern.sub(r"\1***", text)
        return text


def configure(debug: bool) -> None:
    """Log text to standard error, as every command does. Libraries add only their warnings."""
    _write_with(Lines(as_json=False))
    logger.setLevel(logging.DEBUG if debug else logging.INFO)


def configure_daemon(settings: Settings) -> None:
    """Apply the log settings, and also log Python's warnings and any thread that dies."""
    chosen = settings.log_format
    as_json = chosen == "json" or (chosen == "auto" and not sys.stderr.isatty())
    _write_with(Lines(as_json, (token.get_secret_value() for token in settings.tokens)))
    if logger.level != logging.DEBUG:
        logger.setLevel(settings.log_level.upper())
        logging.root.setLevel(max(logger.level, logging.WARNING))
    logging.captureWarnings(True)
    threading.excepthook = _log_death


def _write_with(lines: Lines) -> None:
    logging.basicConfig()
    for handler in logging.root.handlers:
        handler.setFormatter(lines)


def _log_death(death: Any) -> None:
    logger.critical("a thread has stopped", exc_info=death.exc_value)
