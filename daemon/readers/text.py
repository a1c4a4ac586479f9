"""Bytes as text, in the encoding that they mark."""

import codecs

from .inputs import refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END_OF_FILE = "\x1a"  # as DOS programs write it


def decode_text(data: bytes, name: str) -> str:
    """A file's text, with `\\n` for every line end. A legacy code page is never guessed."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = unify_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise refusal(
            f"byte 0x{data[error.start]:02x} is not {encoding.upper()}; save the file as UTF-8",
            f"{name} line {line}",
        ) from None
    return unify_lines(text).rstrip(_END_OF_FILE)


def unify_lines(text: str) -> str:
    """Drop byte-order marks, which joined files have on later lines too, and unify line ends."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
