"""Where the daemon fetches events by itself."""

from .densities import Strict


class FeedSettings(Strict):
    pass
