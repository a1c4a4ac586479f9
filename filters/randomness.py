"""Random generators that depend on what they are for, and not on when they are asked for."""

import hashlib
import json

import numpy as np


def keyed_generator(*key: str | int) -> np.random.Generator:
    """The same key always gives the same stream of numbers."""
    digest = hashlib.blake2b(json.dumps(key).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))
