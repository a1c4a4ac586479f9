"""Parsing JSON text that holds one value, an array of values, or one value on each line."""

import json
import re
import sys
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic_core import from_json

from ....config.errors import InputError, Problem
from .text import unify_lines

_DECODER = json.JSONDecoder()
_SPACE = re.compile(r"\s*")
_LINE_OF_AN_OBJECT = re.compile(r"^\{.*\}[ \t]*$", re.MULTILINE)
_FAULTS = (ValueError, RecursionError)


class JsonFault(NamedTuple):
    message: str
    position: int  # of the value, from 0
    line: int


class Document(NamedTuple):
    values: list[Any]
    lines: list[int] | None  # of each value; None for an array
    faults: list[JsonFault]


def decode_events(body: bytes, most: int = sys.maxsize) -> list[Any]:
    """Parse a request's body (a JSON object, a JSON array or JSON Lines) into a list of values.

    JSON Lines are read only as far as `most` values. Bad JSON raises an InputError that says where.
    """
    with suppress(ValueError):  # this is quicker, and what follows explains any fault
        return whole if isinstance(whole := from_json(body), list) else [whole]
    try:
        text = unify_lines(body.decode())
    except UnicodeDecodeError as error:
        before = unify_lines(body[: error.start].decode())
        position = min(
            (each.position for each in split_json(before + "\0", most).faults), default=0
        )
        message = f"byte {error.start} of the body is not UTF-8"
        raise InputError([Problem(message, position=position, kind="json")]) from None
    if not text or text.isspace():
        message = "the body is empty; send a JSON object, a JSON array or JSON Lines"
        raise InputError([Problem(message, position=0, kind="json")])
    values, _, faults = split_json(text, most)
    if faults:
        raise InputError(
            Problem(f"line {line}: {message}", position=position, kind="json")
            for message, position, line in faults
        )
    return values


def split_json(text: str, most: int = sys.maxsize) -> Document:
    """Parse text into its values, with the line of each and any faults."""
    start = _skip_space(text, 0)
    first_line = text.count("\n", 0, start) + 1
    try:
        value = _DECODER.decode(text)
    except _FAULTS as error:
        is_array = text.startswith("[", start)
        if not is_array and (_LINE_OF_AN_OBJECT.search(text) or _starts_with_a_line(text, start)):
            return _split_lines(text, most)
        position = _count_sound_items(text, start, most) if is_array else 0
        line = getattr(error, "lineno", first_line)
        return Document([], None, [JsonFault(_describe(error), position, line)])
    if isinstance(value, list):
        return Document(value, None, [])
    return Document([value], [first_line], [])


def _split_lines(text: str, most: int) -> Document:
    values: list[Any] = []
    lines: list[int] = []
    faults: list[JsonFault] = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(values) + len(faults) >= most:
            break
        if line and not line.isspace():
            try:
                values.append(_DECODER.decode(line))
                lines.append(number)
            except _FAULTS as error:
                faults.append(JsonFault(_describe(error), len(values) + len(faults), number))
    return Document(values, lines, faults)


def _starts_with_a_line(text: str, start: int) -> bool:
    """Return whether the first line is a whole value."""
    try:
        _DECODER.decode(text[start:].partition("\n")[0])
    except _FAULTS:
        return False
    return True


def _count_sound_items(text: str, bracket: int, most: int) -> int:
    """Count the items of a broken array that come before its fault."""
    count = 0
    at = bracket
    while True:
        try:
            _, end = _DECODER.raw_decode(text, _skip_space(text, at + 1))
        except _FAULTS:
            return count
        count = count + 1
        at = _skip_space(text, end)
        if count >= most or not text.startswith(",", at):
            return count


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _describe(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "the JSON is nested too deeply"
    if isinstance(error, json.JSONDecodeError):
        cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
        return f"this is not valid JSON: {cause} at column {error.colno}"
    return "a number has too many digits"
