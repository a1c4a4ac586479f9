"""Storage in DuckDB: the event log, checkpoints, results, and the file that users query.

`database` opens the store's file. `log` appends and reads its `entries`, from which everything else
can be rebuilt, and `recent` makes the newest of them durable quickly. `results` writes the tables
that `schema/` defines, and `queries` reads them. `checkpoints/` saves the engine's state,
`publishing/` makes the copy that other processes open, and `backups` copies the whole store.
`columns`, `padding` and `compression` keep bulk writes fast and their memory bounded.
"""

from .database import Database
from .errors import StoreBusyError, StoreError

__all__ = ["Database", "StoreBusyError", "StoreError"]
