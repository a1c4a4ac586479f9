"""The whole densities of a stream's versions, of which the published file has only quantiles.

A period's checkpoint keeps those of its versions that may be final.
"""

from base64 import b64decode
from contextlib import suppress
from pathlib import Path

import duckdb
from pydantic_core import from_json

from ....config.packing import Packed
from ....store import Database, queries
from ....store.checkpoints import CheckpointReader, Damaged

Issued = dict[int, Packed]
"""The densities of a stream's versions, by version number."""

_ALL = -(2**62), 2**62


def issued_densities(database: Database, stream: str) -> Issued:
    """Return the densities in a stream's last checkpoint. A period of format 1 has none."""
    found = {}
    for (group,) in database.execute('SELECT "group" FROM raw.streams WHERE stream = ?', stream):
        for text in CheckpointReader(database, group, stream).records(*_ALL).values():
            saved = from_json(text)
            for each in saved["versions"] if "keys" in saved else ():
                shape = saved["shapes"][each["shape"]]
                found[each["number"]] = Packed(shape, b64decode(each["numbers"]))
    return found


def read_issued(folder: Path, streams: list[str]) -> dict[str, Issued] | None:
    """Read some streams' densities from a folder's store, without changing it.

    Returns None if the folder has no store, or if a daemon holds it.
    """
    with suppress(duckdb.Error, Damaged), queries.connect_store(folder) as connection:
        database = queries.reader(connection)
        return {stream: issued_densities(database, stream) for stream in streams}
    return None
