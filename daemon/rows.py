"""Encoding rows of the views as JSON, in one way for HTTP, Kafka and webhooks."""

import json
from datetime import datetime

_ENCODER = json.JSONEncoder(default=lambda time: f"{datetime.isoformat(time)}Z", allow_nan=False)


def dumps(content: object) -> str:
    """Return JSON in which times are ISO 8601 in UTC. NaN raises `ValueError`."""
    return _ENCODER.encode(content)
