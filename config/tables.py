"""How to read tables that do not explain themselves."""

from .densities import Strict


class TableSettings(Strict):
    pass
