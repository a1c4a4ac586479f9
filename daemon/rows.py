"""The JSON form of a row of a view."""

import json
from datetime import datetime


def dumps(content: object) -> str:
    return json.dumps(content, default=lambda time: f"{datetime.isoformat(time)}Z", allow_nan=False)
