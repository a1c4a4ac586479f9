"""The JSON form of a row of a view."""

import json
from datetime import datetime

_ENCODER = json.JSONEncoder(default=lambda time: f"{datetime.isoformat(time)}Z", allow_nan=False)


def dumps(content: object) -> str:
    return _ENCODER.encode(content)
