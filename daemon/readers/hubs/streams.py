"""Task ids as a stream's name, and back: `<target>/<other id>=<value>/<location>`."""

import re
from collections.abc import Mapping

ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date", "nowcast_date", "round_id")
PERIOD_COLUMNS = ("target_end_date", "target_date")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
TIME_COLUMNS = (*ROUND_COLUMNS, *PERIOD_COLUMNS, "horizon")
UNNAMED_TARGET = "target"

_OTHER_ID = re.compile(r"([^\W\d][\w.]*)=(.*)")
_ESCAPES = {"%25": "%", "%2F": "/", "%3D": "="}
_ESCAPED = re.compile("|".join(_ESCAPES))


def stream_name(ids: Mapping[str, str]) -> str:
    """The location comes last, so that a group is one quantity in all its places."""
    others = sorted(key for key in ids if key not in ("target", "location"))
    parts = [ids["target"], *(f"{key}={_escape(ids[key])}" for key in others)]
    if "location" in ids:
        place = _escape(ids["location"])
        parts.append(place.replace("=", "%3D") if _OTHER_ID.fullmatch(place) else place)
    return "/".join(parts)


def task_ids(stream: str) -> dict[str, str]:
    parts, ids = stream.split("/"), {}
    if len(parts) > 1 and parts[-1] and not _OTHER_ID.fullmatch(parts[-1]):
        ids["location"] = _unescape(parts.pop())
    while len(parts) > 1 and (other := _OTHER_ID.fullmatch(parts[-1])):
        if other[1] in (*ids, "target", "location", *TIME_COLUMNS, *OUTPUT_COLUMNS):
            break
        ids[other[1]] = _unescape(other[2])
        parts.pop()
    return {"target": "/".join(parts), **dict(sorted(ids.items()))}


def _escape(text: str) -> str:
    return _ESCAPED.sub(lambda found: "%25" + found[0][1:], text).replace("/", "%2F")


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: _ESCAPES[found[0]], text)
