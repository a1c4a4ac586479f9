"""Watched folders, polled URLs, and series that are followed by name.

A source (`folder`, `polling`) finds what has changed. The `intake` reads it, keeps what is `news`,
stores that, and then notes the feed's place. A `feed` has the health, and `running` the clock.
A URL's answer is a `download`, perhaps in `pages`, and `naming` says which stream it is about.
A `series` is asked of one of the `services`, and its levels may be turned into other `measures`.
"""

from .scheduler import Feeds

__all__ = ["Feeds"]
