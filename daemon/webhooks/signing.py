"""Signatures by the Standard Webhooks convention, version 1.0.0."""

import hmac
from base64 import b64decode, b64encode
from contextlib import suppress

_PREFIX = "whsec_"
_SHORTEST = 24  # bytes


def key_of(secret: str) -> bytes:
    """The bytes that a secret stands for, or a ValueError that does not quote it."""
    with suppress(ValueError):
        if len(key := b64decode(secret.removeprefix(_PREFIX), validate=True)) >= _SHORTEST:
            return key
    raise ValueError(
        f"secret must be {_PREFIX} and then at least {_SHORTEST} random bytes in base64; "
        f"make one with: echo {_PREFIX}$(openssl rand -base64 32)"
    )


def signed_headers(key: bytes, message_id: str, seconds: int, body: bytes) -> dict[str, str]:
    digest = hmac.digest(key, f"{message_id}.{seconds}.".encode() + body, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(seconds),
        "webhook-signature": f"v1,{b64encode(digest).decode()}",
    }
