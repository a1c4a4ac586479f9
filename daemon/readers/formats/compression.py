"""Unpacking compressed files. Each is measured first, since a small one can fill the memory."""

import glob
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import iterparse
from zipfile import BadZipFile, ZipFile

from duckdb import DuckDBPyConnection

from ....config import limits
from ....store.database import quote
from ..collector import check_cells, refusal

_CHUNK = 2**20  # bytes
_MERGE = re.compile(rb"m\0*e\0*r\0*g\0*e\0*C\0*e\0*l\0*l")  # in any Unicode encoding


def gunzip(path: Path, name: str) -> bytes:
    size = 0
    try:
        with gzip.open(path) as file:
            while chunk := file.read(_CHUNK):
                _check_bytes(size := size + len(chunk), name)
            file.rewind()
            return file.read()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refusal(f"it cannot be read as gzip: {error}", name) from None


def unzip(path: Path, name: str, folder: Path) -> list[str]:
    """Unpack a zip file into a new folder. Returns the zip files in it, which are left out."""
    folder.mkdir()
    try:
        with ZipFile(path) as archive:
            parts = archive.infolist()
            if len(parts) > limits.PACKED_FILES:
                raise refusal(f"it holds over {limits.PACKED_FILES:,} files; split it", name)
            # zipfile stops at the size that a file states, and keeps its path inside the folder.
            _check_bytes(sum(part.file_size for part in parts), name)
            nested = [part.filename for part in parts if part.filename.lower().endswith(".zip")]
            archive.extractall(folder, [part for part in parts if part.filename not in nested])
            return nested
    except (BadZipFile, EOFError, RuntimeError, ValueError, zlib.error) as error:
        cause = "it has a password" if "password" in str(error) else str(error)
        raise refusal(f"it cannot be read as a zip file: {cause}", name) from None


def check_parquet(connection: DuckDBPyConnection, paths: Sequence[Path], name: str) -> None:
    query = f"SELECT coalesce(sum(num_values), 0) FROM parquet_metadata({file_patterns(paths)})"
    check_cells(connection.execute(query).fetchall()[0][0], name)


def file_patterns(paths: Sequence[Path]) -> str:
    """Return SQL for a list of exactly these files. A bound parameter would import pandas."""
    return f"[{', '.join(quote(glob.escape(str(path.absolute()))) for path in paths)}]"


def check_workbook(data: bytes, name: str) -> None:
    """Refuse a workbook that unpacks too large, or merges too many cells.

    openpyxl makes an object for every merged cell. A damaged file is left for it to report.
    """
    size = merged = 0
    with suppress(Exception), ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        for part in archive.infolist() if size <= limits.UNPACKED_BYTES else ():
            with suppress(Exception):
                if _MERGE.search(xml := archive.read(part)):
                    merged += sum(_merged_areas(io.BytesIO(xml)))
    _check_bytes(size, name)
    if merged > limits.MERGED_CELLS:
        raise refusal(f"it merges over {limits.MERGED_CELLS:,} cells; unmerge them", name)


def _merged_areas(xml: IO[bytes]) -> Iterator[int]:
    from openpyxl.worksheet.cell_range import CellRange

    for _, element in iterparse(xml):
        if element.tag.endswith("mergeCell"):
            size = CellRange(element.attrib["ref"]).size
            yield size["rows"] * size["columns"]
        element.clear()


def _check_bytes(size: int, name: str) -> None:
    if size > limits.UNPACKED_BYTES:
        raise refusal(f"it unpacks to over {limits.UNPACKED_BYTES:,} bytes; split it", name)
