"""Text, compressed and old files."""

import gzip

import pytest
from saved_tables import observations, read_saved

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths

TABLE = b"date\tvalue\n2015\t1\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("gdp.txt", TABLE),
        ("gdp.TSV.gz", gzip.compress(TABLE, mtime=0)),
        ("gdp.jsonl.gz", gzip.compress(b'{"date": 2015, "value": 1}', mtime=0)),
    ],
    ids=["txt", "tsv.gz", "jsonl.gz"],
)
def test_table_is_read_and_named_after_its_file(tmp_path, name, content):
    assert observations(read_saved(tmp_path / name, content)) == [("gdp", "2015", 1)]


def test_files_that_hold_no_table_are_noted_and_the_rest_is_read(tmp_path):
    (tmp_path / "README.txt").write_text("About these data\n\nThey come from us, mostly.\n")
    (tmp_path / "all.tar.gz").write_bytes(gzip.compress(b"x"))
    (tmp_path / "old.xls").write_bytes(b"x")
    (tmp_path / "x.csv").write_text("date,a\n2015,1\n")
    found = read_paths([tmp_path])
    assert observations(found) == [("a", "2015", 1)]
    assert [note.source for note in found.set_aside] == ["README.txt", "all.tar.gz", "old.xls"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv.gz", gzip.compress(TABLE)[:-9], "cannot be read as gzip"),
        ("a.xls", b"<html>", "save it as .xlsx"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0...", "damaged .xls workbook or has a password"),
        ("a.xlsx", TABLE, "damaged or is not an xlsx workbook"),
    ],
    ids=["gzip", "xls", "renamed xls", "renamed text"],
)
def test_unreadable_file_is_refused_with_its_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_saved(tmp_path / name, content)
