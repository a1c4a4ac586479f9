"""Decoding a file's bytes as text, in the encoding that they mark or plainly have."""

import codecs
import re
import unicodedata

from ....config.errors import InputError, Problem
from ....config.tables import advise
from ..collector import Collector

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END_OF_FILE = "\x1a"  # as DOS programs write it

# In Windows-1252, text in another code page shows as long runs of accents, or odd signs in words.
_LETTER = "[\xc0-\xd6\xd8-\xf6\xf8-\xff\u0153]"
_SIGN = "[\xa3\xa7\xa9\xab\xae\xb0-\xb3\xb5\xba\xbb\u20ac\u2026\u2030]"
_WESTERN = re.compile(
    f"(?<=[A-Za-z]){_LETTER}{{1,2}}|{_LETTER}{{1,2}}(?=[A-Za-z])|(?<= )[\xe0\xe8\xe9](?= )"
    f"|(?<![^\\W\\d]){_SIGN}|{_SIGN}(?![^\\W\\d])|[\xa0\u2013\u2014\u2018\u2019\u201c\u201d]"
)
_RUN = re.compile(r"[^\x00-\x7f\xa0]{3}")
_UTF8_PAIR = re.compile(rb"[\xc2-\xdf][\x80-\x9f\xa1-\xbf]")
_FOREIGN_WORD = re.compile(r"\w*[^\x00-\x7f]\w*")


class UnknownEncodingError(InputError):
    """A file in a code page that neither it nor the settings name."""


def read_text(data: bytes, name: str, collector: Collector) -> str:
    """Decode a file by the collector's settings, and add a note if its code page was guessed."""
    text = decode_text(data, name, collector.tables.encoding)
    if not collector.tables.encoding and _try(data, _encoding(data)) is None:
        word = next(_FOREIGN_WORD.finditer(text))[0]
        message = f"it is read as Windows-1252, which gives {word!r}; if that is wrong, "
        collector.note(message + advise("encoding"), name, "encoding")
    return unicodedata.normalize("NFC", text)


def decode_text(data: bytes, name: str, code_page: str | None = None) -> str:
    """Decode a file and unify its line ends. `code_page` applies if it is not Unicode."""
    encoding = _encoding(data)
    if encoding == "utf-8" and not data.startswith(codecs.BOM_UTF8) and not _try(data, encoding):
        encoding = code_page or ("cp1252" if _is_western(data) else encoding)
    try:
        return unify_lines(data.decode(encoding)).rstrip(_END_OF_FILE)
    except UnicodeDecodeError as error:
        line = unify_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        advice = advise('encoding (such as "cp1251" or "shift_jis")')
        message = f"byte 0x{data[error.start]:02x} is not {encoding.upper()}"
        problem = Problem(f"{message}; save the file as UTF-8, or {advice}")
        kind = UnknownEncodingError if encoding == "utf-8" else InputError
        raise kind([problem._replace(source=f"{name} line {line}")]) from None


def _try(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _is_western(data: bytes) -> bool:
    """Return whether the bytes look like Western European text in Windows-1252."""
    text = _try(data, "cp1252")
    if text is None or _UTF8_PAIR.search(data) or _RUN.search(text):
        return False
    return _WESTERN.sub("", text).isascii()


def unify_lines(text: str) -> str:
    """Drop byte-order marks, which joined files have on later lines too, and unify line ends."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte of each ASCII character.
    even = data[0:200:2].count(0)
    odd = data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
