import duckdb
import numpy as np
import pytest

from densecast.config.packing import NumberRows, to_numbers
from densecast.store import Database, StoreBusyError, StoreError, checkpoints, log, results
from densecast.store.checkpoints import MAIN, Checkpoint, CheckpointReader, Part, blobs
from densecast.store.entries import Entry, Forecasts
from densecast.store.schema.migrations import FORMAT_VERSION, STEPS, format_version, migrate
from densecast.store.schema.tables import ScoreSetRow


def test_a_folder_can_be_held_only_once(tmp_path):
    with Database(tmp_path), pytest.raises(StoreBusyError, match="in use by another"):
        Database(tmp_path / ".")
    Database(tmp_path).close()


def test_a_store_from_a_newer_release_is_refused_by_its_version(tmp_path):
    with Database(tmp_path) as database:
        assert format_version(database.connection) == FORMAT_VERSION
        database.execute("UPDATE format SET version = 99")
    with pytest.raises(StoreError, match=r"format 99.*upgrade densecast"):
        Database(tmp_path)


def test_a_file_that_is_not_a_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "store.duckdb").write_text("notes" * 5000)
    with pytest.raises(StoreError, match="cannot open the store"):
        Database(tmp_path)
    assert (tmp_path / "store.duckdb").read_text() == "notes" * 5000


def test_each_migration_runs_once_and_a_failed_one_leaves_no_trace():
    connection = duckdb.connect()

    def step(sql):
        return lambda connection: connection.execute(sql)

    good = [*STEPS, step("CREATE TABLE raw.extra AS SELECT 1 AS n")]
    migrate(connection)
    with pytest.raises(duckdb.Error):
        migrate(connection, [*good, step("INSERT INTO raw.extra VALUES (2); SELECT nonsense")])
    assert format_version(connection) == FORMAT_VERSION
    migrate(connection, good)
    migrate(connection, [*good, step("INSERT INTO raw.extra VALUES (3)")])
    assert connection.execute("FROM raw.extra").fetchall() == [(1,), (3,)]


@pytest.mark.parametrize("together", [True, False])
def test_entries_come_back_exactly_as_they_were_written(tmp_path, together):
    name = 'it\'s "naïve"/路\\; DROP TABLE x'
    numbers = NumberRows.of([to_numbers([0.1, 5e-324]), b""])
    forecasts = Forecasts(("null", name), (2, 1), ('{"kind":"normal"}', '{"a": 0.1}'), numbers)
    entries = [
        Entry(2, 1, name, "forecast", 2**60 + 1, True, "", -(10**15), -1, forecasts=forecasts),
        Entry(3, 1, name, "observation", 0, False, "[0.1]", 5, stated=-(2**55) - 1, id="007"),
    ]
    entries = [entry._replace(group=name) for entry in entries]
    with Database(tmp_path) as database:
        for some in [entries] if together else [entries[:1], entries[1:]]:
            log.append(database, some, {})
    with Database(tmp_path) as database:
        assert log.read(database, name, 0, 2) == entries
        assert log.events_for(database, {(name, 5), ("other", -(10**15))}) == entries[1:]
        assert log.seen_ids(database, {"007", "7"}) == {"007"}


def test_floats_are_stored_to_the_last_bit_and_those_not_finite_as_null(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=12_000) * 10.0 ** rng.integers(-300, 300, 12_000)
    odd = [np.nan, -np.inf, None]
    rows = [
        ScoreSetRow("s", "1", "1", False, None, None, observed=x, errors=np.array([x, -x]))
        for x in values
    ]
    rows.append(rows[0]._replace(observed=np.nan, errors=np.array(odd, float)))
    with Database(tmp_path) as database:
        results.append(database, "score_sets", range(len(rows)), rows)
        stored = database.execute("SELECT observed, errors FROM raw.score_sets ORDER BY id")
    assert stored == [*((x, [x, -x]) for x in values.tolist()), (None, [None] * 3)]


def test_a_checkpoint_holds_named_arrays_and_never_a_pickle(tmp_path):
    arrays = {"0/now.mean": np.arange(6.0).reshape(2, 3), "0/now.agents": np.array(["a", "é"])}
    with Database(tmp_path) as database:
        _save(database, {MAIN: Part("{}", arrays)}, {})
        np.testing.assert_equal(CheckpointReader(database, "g/", "g/s").part().arrays, arrays)
        with pytest.raises(ValueError, match="x holds objects"):
            _save(database, {MAIN: Part("{}", {"x": np.array([{}])})}, {})


def test_a_checkpoint_replaces_only_what_has_changed_and_leaves_no_blob_behind(tmp_path):
    old, new = (Part(name, {"x": np.arange(9_000.0) + len(name)}) for name in ("older", "new"))
    with Database(tmp_path) as database:
        _save(database, {MAIN: old, "stays": old, "goes": old}, {1: b"old", 2: b"two" * 9_000})
        _save(database, {MAIN: new, "stays": None}, {1: b"new"})
        shelf = CheckpointReader(database, "g/", "g/s")
        np.testing.assert_equal([*map(shelf.part, (MAIN, "stays", "goes"))], [new, old, None])
        assert shelf.records(0, 9) == {1: b"new", 2: b"two" * 9_000}
        checkpoints.forget(database, "g/s", 2)
        assert _blob_counts(database) == [(2, 1)]


def test_a_kept_checkpoint_brings_each_blob_back_to_its_table(tmp_path):
    part = Part("{}", {"x": np.arange(900.0)})
    with Database(tmp_path) as database:
        _save(database, {MAIN: part}, {1: b"one", 2: b"two"})
        with database.transaction():
            checkpoints.keep(database, "g/")
            checkpoints.delete(database, "g/s")
        assert _blob_counts(database) == [(0, 0)]
        _save(database, {MAIN: Part("later", {})}, {1: b"later"})
        assert CheckpointReader(database, "g/", "g/s", kept=True).records(1, 1) == {1: b"one"}
        checkpoints.reset(database, "g/")
        reader = CheckpointReader(database, "g/", "g/s")
        np.testing.assert_equal(reader.part(), part)
        assert reader.records(0, 9) == {1: b"one", 2: b"two"}
        assert _blob_counts(database) == [(1, 2)]


def _blob_counts(database):
    """Of states, and of records."""
    counts = (f"(SELECT count(DISTINCT id) FROM raw.{t})" for t in (blobs.STATES, blobs.RECORDS))
    return database.execute(f"SELECT {', '.join(counts)}")


def _save(database, parts, records):
    with database.transaction():
        checkpoints.save(database, {("g/", "g/s"): Checkpoint(parts, records)})


def test_a_store_whose_own_checkpoint_fails_is_reopened_with_the_commit_that_lasted(tmp_path):
    resource, rng = pytest.importorskip("resource"), np.random.default_rng(0)

    def write(size):
        with database.transaction():
            return blobs.write(database, [rng.bytes(size)])

    with Database(tmp_path) as database:
        for _ in range(3):
            write(3_000_000)
        database.execute("CHECKPOINT; SET wal_autocheckpoint = '500KB'")
        limits, full = resource.getrlimit(resource.RLIMIT_FSIZE), database.size
        resource.setrlimit(resource.RLIMIT_FSIZE, (full, limits[1]))
        written = []
        try:
            with pytest.raises(StoreError, match="being reopened"):
                written.extend(write(200_000) for _ in range(60))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        with pytest.raises(StoreError, match="being reopened"):
            write(1)
        database.reopen(lambda: None)
        write(1)
        assert database.execute("SELECT count(DISTINCT id) FROM raw.blobs") == [(len(written) + 5,)]


def test_trimming_empties_the_cache_and_leaves_the_limit_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr("densecast.store.database._CACHE", 8_000_000)
    use = "SELECT sum(memory_usage_bytes), current_setting('memory_limit') FROM duckdb_memory()"
    with Database(tmp_path) as database:
        with database.transaction():
            addresses = blobs.write(database, [bytes(30_000_000)])
        database.execute("CHECKPOINT")
        blobs.read(database, addresses, "raw.blobs")
        [(before, limit)] = database.execute(use)
        database.trim()
        [(after, same)] = database.execute(use)
    assert (after < before / 2, same) == (True, limit)


def test_rows_can_be_written_as_the_first_release_wrote_them(tmp_path):
    with Database(tmp_path) as database:
        database.insert("feeds", iter([{"feed": "f", "item": "a"}, {"item": "b", "feed": "f"}]))
        database.insert("feeds", [{"feed": "f", "item": "a", "state": "new"}], replace=True)
        database.commit_row("feeds", ["f", "c", "one"])
        database.insert_columns("feeds", {"n": np.arange(2)}, "'g', n::VARCHAR, NULL")
        assert database.delete("feeds", [{"item": "b"}, {"item": "1"}], "feed") == ["f", "g"]
        assert database.delete("feeds", []) == []
        rows = database.execute("FROM raw.feeds ORDER BY ALL")
    assert rows == [("f", "a", "new"), ("f", "c", "one"), ("g", "0", None)]
