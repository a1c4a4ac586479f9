"""The URL and headers of a feed or a webhook, whose secrets are never shown."""

import os
import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from urllib.parse import quote, quote_plus

import httpx

from ...config import InputError
from ..readers.formats import FORMATS

VARIABLE = re.compile(r"\$\{(\w+)\}")
_HEADER = re.compile(r"[\w!#$%&'*+.^`|~-]+\n[\t -~]*", re.ASCII)  # a name, and a value
_KEY = re.compile(r"key|token|secret|pass|pwd|sig|auth|credential", re.IGNORECASE)
_SHORTEST = 4  # characters; to hide fewer would only garble a message
_TELLING = 12  # characters, by which a secret is known where a message has cut it short
_SHORTEST_KEY = 8  # characters of a value in the query that may be a key, whatever its name


class WebAddress:
    """A URL and headers with `${NAME}` filled in, and the secrets to hide from messages.

    `shown` is the URL without its secrets, and `stem` the file name at the end of its path.
    """

    def __init__(self, owner: str, template: str, headers: Mapping[str, str]) -> None:
        """Fill in and check the URL's `template`.

        `owner`, such as "feed gdp", starts each error.
        """
        self._owner = owner
        self.template = template
        self._secrets = set[str]()
        self.shown = re.sub(r"(?<=//)[^/?#]*@", "", template).split("?")[0].split("#")[0]
        file = PurePosixPath(self.shown.removesuffix(".gz"))
        is_plain = bool(re.fullmatch(r"\w[\w.-]{0,99}", file.stem, re.ASCII))
        self.stem = file.stem if is_plain else "download"
        self.names_a_file = is_plain and file.suffix.lower() in FORMATS
        self.headers = {key: self.fill(value).strip() for key, value in headers.items()}
        for key, value in self.headers.items():
            if not _HEADER.fullmatch(f"{key}\n{value}"):
                raise self._refusal(f"the header {key!r} holds a character that HTTP forbids")
        try:
            self.url = httpx.URL(self.fill(template))
        except httpx.InvalidURL:
            self.url = httpx.URL()
        if self.url.scheme not in ("http", "https") or not self.url.host:
            raise self._refusal(f"{self.shown} is not a valid http or https URL")
        self._secrets |= {self.url.password or self.url.username, *self.headers.values()}
        for key, value in (*self.url.params.multi_items(), *self.headers.items()):
            if _KEY.search(key):  # without a scheme, such as Bearer
                self._secrets |= {value, value.rpartition(" ")[2]}
        if self.url.userinfo:
            self._secrets.add(
                b64encode(f"{self.url.username}:{self.url.password}".encode()).decode()
            )

    def redact(self, text: str) -> str:
        """Hide the secrets in a server's answer or an error, which may quote the request."""
        return hide(self._secrets, text)

    def redact_with_query(self, text: str) -> str:
        """Hide the secrets and all long query values, for an error that may repeat the URL."""
        values = [value for _, value in self.url.params.multi_items()]
        return hide([*self._secrets, *(x for x in values if len(x) >= _SHORTEST_KEY)], text)

    def fill(self, template: str) -> str:
        """Replace each `${NAME}` from the environment, and treat its value as a secret."""

        def look_up(found: re.Match[str]) -> str:
            if not (value := os.environ.get(found[1], "").strip()):
                raise self._refusal(f"the environment variable {found[1]} is not set")
            self._secrets.add(value)
            return value

        return VARIABLE.sub(look_up, template)

    def _refusal(self, message: str) -> InputError:
        return InputError(f"{self._owner}: {message}")


def hide(secrets: Iterable[str], text: str) -> str:
    """Replace these secrets in a text by `***`, whether plain, URL-encoded or cut short."""
    forms = {
        form
        for each in secrets
        for safe in ("", "/", "/+=")
        for form in (each, quote(each, safe), quote_plus(each, safe))
    }
    for form in sorted(forms, key=len, reverse=True):
        if len(form) >= _SHORTEST:
            text = text.replace(form, "***")
        if len(form) > _TELLING:
            text = re.sub(re.escape(form[:_TELLING]) + r"[^\s'\"]*", "***", text)
    return text
