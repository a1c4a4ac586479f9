"""Opening each type of file as events or as tables. `FORMATS` maps a suffix to its reader.

`delimited` reads CSV and its like, and `json_events` reads what `json_text` parses. Both decode
their bytes with `text`. `workbooks` chooses among the `sheets` of an Excel file. `parquet` goes
through `frames`, which reads DataFrames. `compression` unpacks files within the limits.
"""

from collections.abc import Callable
from pathlib import Path

from ..collector import Collector
from ..tables.table import NoTableError
from .compression import gunzip
from .delimited import read_delimited
from .json_events import read_json
from .parquet import read_parquet
from .workbooks import OLD_FORMAT, read_workbook

# Takes a file's bytes, its name in messages, and the name of a stream that nothing else names.
Reader = Callable[[bytes, str, str, Collector], None]


def _read_txt(data: bytes, name: str, subject: str, collector: Collector) -> None:
    """Read a `.txt` file as a table, or skip it with a note, since it may be prose."""
    try:
        read_delimited(data, name, subject, collector)
    except NoTableError as error:
        error.set_aside(collector)


def _read_xls(data: bytes, name: str, subject: str, collector: Collector) -> None:
    """Read an `.xls` file, which on some web sites is really a text table or a web page."""
    try:
        is_workbook = data.startswith((OLD_FORMAT, b"PK"))
        if not is_workbook and data.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
            raise NoTableError("it is a web page and not a workbook; save it as .xlsx", name)
        (read_workbook if is_workbook else read_delimited)(data, name, subject, collector)
    except NoTableError as error:
        error.set_aside(collector)


_READERS: dict[str, Reader] = {
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".txt": _read_txt,
    ".json": read_json,
    ".jsonl": read_json,
    ".ndjson": read_json,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
    ".xls": _read_xls,
}


def _read_file(path: Path, name: str, collector: Collector) -> None:
    _READERS[path.suffix.lower()](path.read_bytes(), name, path.stem, collector)


def _read_gzip(path: Path, name: str, collector: Collector) -> None:
    inner = Path(path.stem)
    if inner.suffix.lower() not in _READERS:
        message = f"it is skipped, as its name before .gz ends in none of {', '.join(_READERS)}"
        collector.note(message, name, "not_a_table")
        return
    _READERS[inner.suffix.lower()](gunzip(path, name), name, inner.stem, collector)


FORMATS: dict[str, Callable[[Path, str, Collector], None]] = {
    **dict.fromkeys(_READERS, _read_file),
    ".parquet": read_parquet,
    ".gz": _read_gzip,
}
