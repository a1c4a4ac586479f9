"""The log's newest rows, which are durable before DuckDB has them."""

import os
import shutil
from contextlib import suppress

import duckdb
import pytest

from densecast.config.packing import to_numbers
from densecast.store import Database, StoreError, backups, log
from densecast.store import database as module
from densecast.store.entries import Entry, Forecasts

RECENT = "store.duckdb.recent"


def entry(seq):
    said = Forecasts.of([('Zoë "\n', seq, '{"kind":"normal"}', to_numbers([seq / 3, 1]))])
    return Entry(seq, seq, "s", "forecast", 5, False, ordinal=-seq, group="g", forecasts=said)


def add(database, *seqs):
    for seq in seqs:
        log.append(database, [entry(seq)], {})


def logged(folder):
    with Database(folder) as database:
        return log.read(database, "g", 0, 99)


@pytest.fixture
def crashed(tmp_path):
    """A folder as a crash leaves it, with one entry in DuckDB and two beside it."""
    with Database(tmp_path / "live") as database:
        add(database, 1)
        database.settle()
        add(database, 2, 3)
        assert database.execute("SELECT seq FROM raw.log") == [(1,)]
        return shutil.copytree(tmp_path / "live", tmp_path / "crashed")


def test_they_outlast_a_crash_and_a_clean_stop_leaves_no_file(crashed):
    assert logged(crashed) == [entry(1), entry(2), entry(3)]
    assert [file.name for file in crashed.iterdir()] == ["store.duckdb"]


def test_a_crash_before_the_file_is_cleared_doubles_nothing(crashed):
    text = (crashed / RECENT).read_bytes()
    logged(crashed)
    (crashed / RECENT).write_bytes(text)
    assert logged(crashed) == [entry(1), entry(2), entry(3)]


@pytest.mark.parametrize("torn", [b"", b"\0\0\0\n", b"\0" * 500])
def test_a_half_written_last_line_is_dropped_and_written_over(crashed, tmp_path, torn):
    (crashed / RECENT).write_bytes((crashed / RECENT).read_bytes()[:-9] + torn)
    with Database(crashed) as database:
        assert log.last_seq(database) == 2
        add(database, 3, 4)
        again = shutil.copytree(crashed, tmp_path / "again")
    assert logged(again) == [*map(entry, range(1, 5))]


def test_damage_before_the_last_line_is_named_and_the_file_is_kept(crashed):
    damaged = (crashed / RECENT).read_bytes().replace(b"forecast", b"forecask", 1)
    (crashed / RECENT).write_bytes(damaged)
    with pytest.raises(StoreError, match=r"line 1 of .*recent is damaged"):
        Database(crashed)
    assert (crashed / RECENT).read_bytes() == damaged


def test_the_file_of_another_copy_of_the_store_is_refused_and_kept(crashed, tmp_path):
    (tmp_path / "other").mkdir()
    stray = shutil.copy(crashed / RECENT, tmp_path / "other")
    with pytest.raises(StoreError, match="belongs to a newer copy"):
        Database(tmp_path / "other")
    os.remove(stray)
    assert logged(tmp_path / "other") == []


def test_backups_hold_them(crashed, tmp_path):
    backups.from_folder(crashed, tmp_path / "cold")
    with Database(crashed) as database:
        add(database, 4)
        backups.from_open(database, tmp_path / "warm")
    for name, count in (("cold", 3), ("warm", 4)):
        backups.restore(tmp_path / name, tmp_path / f"{name}-restored")
        assert logged(tmp_path / f"{name}-restored") == [*map(entry, range(1, count + 1))]


def test_a_transaction_that_rolls_back_loses_none(tmp_path):
    with Database(tmp_path) as database:
        with suppress(ZeroDivisionError), database.transaction():
            add(database, 1)
            database.settle()
            raise ZeroDivisionError
        assert log.read(database, "g", 0, 9) == [entry(1)]


def test_a_row_that_could_not_be_synced_leaves_no_trace(tmp_path, monkeypatch):
    def fail(line):
        real(line)
        raise OSError(28, "No space left on device")

    with Database(tmp_path / "live") as database:
        add(database, 1)
        with monkeypatch.context() as patch:
            real = database._recent._file.write
            patch.setattr(database._recent._file, "write", fail)
            with pytest.raises(StoreError, match="No space left"):
                add(database, 2)
        crashed = shutil.copytree(tmp_path / "live", tmp_path / "crashed")
        add(database, 2)
    assert logged(crashed) == [entry(1)]
    assert logged(tmp_path / "live") == [entry(1), entry(2)]


@pytest.mark.parametrize("lasts", [False, True])
def test_none_is_taken_while_duckdb_fails_and_none_is_doubled_after(tmp_path, monkeypatch, lasts):
    real = module.add_to_log

    def fail(*arguments):
        if lasts:
            real(*arguments)
        raise duckdb.TransactionException("cannot commit")

    with Database(tmp_path) as database:
        add(database, 1)
        with monkeypatch.context() as patch:
            patch.setattr(module, "add_to_log", fail)
            for action in (database.settle, lambda: add(database, 2)):
                with pytest.raises(duckdb.TransactionException):
                    action()
        add(database, 2)
    assert logged(tmp_path) == [entry(1), entry(2)]


def test_a_store_that_is_reopened_reads_them_afresh(tmp_path, monkeypatch):
    """While it could not be reopened, another process took its recent rows in."""
    with Database(tmp_path) as database:
        add(database, 1, 2)
        database.broken = "the disk is full"
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
            patch.setattr(module, "_connect", lambda *_: 1 / 0)
            database.reopen(lambda: None)
        with monkeypatch.context() as patch:
            patch.setattr(module, "_held", set())
            assert logged(tmp_path) == [entry(1), entry(2)]
        database.reopen(lambda: log.last_seq(database))
        add(database, 3)
    assert logged(tmp_path) == [entry(1), entry(2), entry(3)]
