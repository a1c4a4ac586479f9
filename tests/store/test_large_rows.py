"""More samples, or more event ids, than DuckDB's memory holds. Its limit is lowered for that."""

from hashlib import md5

import duckdb
import numpy as np
import pytest
from feeds import forecast, observation

from densecast.config.packing import NumberRows, Packed, unpack
from densecast.daemon.engine.results.output import Output
from densecast.daemon.engine.results.writer import Writer
from densecast.store import Database, backups, database, log, results
from densecast.store.entries import Entry, Forecasts
from densecast.store.publishing import audit, history, published
from densecast.store.publishing.publisher import Publisher
from densecast.store.results import Progress
from densecast.store.schema.migrations import STEPS, migrate
from densecast.store.schema.tables import ForecastSetRow

AGENTS, DRAWS, PERIODS = tuple("abcdefghij"), 2_000, 600  # 96 MB of numbers
SHAPES = ('{"kind":"samples"}',) * len(AGENTS)
TOTAL = "SELECT count(*), sum(hash(numbers)) FROM raw.forecast_sets WHERE stream = 's'"


@pytest.fixture(scope="module", autouse=True)
def _little_memory():
    with pytest.MonkeyPatch.context() as patch:
        for config in (database.CONFIG, database._SCRATCH_CONFIG):
            patch.setitem(config, "memory_limit", "80MB")
        yield


def _numbers(period):
    blob = np.random.default_rng(period).normal(size=len(AGENTS) * DRAWS).tobytes()
    return NumberRows(blob, (8 * DRAWS,) * len(AGENTS))


def _entry(period):
    seqs = tuple(range(10 * period + 1, 10 * period + 11))
    forecasts = Forecasts(AGENTS, seqs, SHAPES, _numbers(period))
    return Entry(seqs[-1], seqs[0], "s", "forecast", 1, False, group="s", forecasts=forecasts)


def _row(period):
    row = ForecastSetRow("s", str(period), "1", False, "value", None)
    return row._replace(agents=AGENTS, shapes=SHAPES[:1], numbers=_numbers(period))


def _fill(store, periods):
    log.append(store, [*map(_entry, periods)], {})
    with store.transaction():
        results.append(store, "forecast_sets", [n + 1 for n in periods], [*map(_row, periods)])


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A store that has been filled bit by bit, and never published."""
    with Database(tmp_path_factory.mktemp("large")) as store:
        for start in range(0, PERIODS, 20):
            _fill(store, range(start, start + 20))
        yield store


def test_large_rows_are_sealed_and_the_published_file_stays_small(large):
    Publisher(large).publish()
    assert (large.folder / published.FILE).stat().st_size < 8e6
    with published.connect(large.folder) as reader:
        assert reader.execute(TOTAL).fetchall() == large.execute(TOTAL)
        assert reader.execute("SELECT count(*) FROM agent_forecasts").fetchone() == (10 * PERIODS,)
    assert [*audit.problems(large)] == []


def test_a_large_log_is_read_whole_or_a_little_at_a_time(large, monkeypatch):
    end = log.last_seq(large)
    assert log.read(large, "s", 0, end) == [*map(_entry, range(PERIODS))]
    assert [each.size for each in log.recent_batches(large)] == [10] * PERIODS
    execute, pages = large.execute, []
    monkeypatch.setattr(large, "execute", lambda *args: pages.append(execute(*args)) or pages[-1])
    assert [entry.seq for entry in log.scan(large, "s", 0, end)] == [*range(10, end + 1, 10)]
    assert max(map(len, pages[1:])) * 8 * DRAWS * len(AGENTS) < 5e6


def test_large_rows_are_backed_up_and_restored(large, tmp_path):
    backups.from_open(large, tmp_path / "backup")
    backups.restore(tmp_path / "backup", tmp_path / "data")
    with published.connect(tmp_path / "data") as reader:
        assert reader.execute(TOTAL).fetchall() == large.execute(TOTAL)


@pytest.mark.parametrize("durable", [True, False])
def test_one_commit_may_be_larger_than_the_memory(tmp_path, durable):
    with Database(tmp_path, durable=durable) as store:
        _fill(store, range(PERIODS))
        store.checkpoint()
        assert store.execute(TOTAL)[0][0] == PERIODS


def test_parts_of_large_rows_are_merged(tmp_path):
    with Database(tmp_path) as store:
        keeper = Publisher(store)
        for start in range(0, 5 * history.MERGE_PARTS, 5):
            _fill(store, range(start, start + 5))
            keeper.publish()
        assert keeper.compact()
        assert len(history.current_parts(store)) == 1
        assert [*audit.problems(store)] == []


def _recent_sets(store):
    with published.connect(store.folder) as reader:
        assert reader.execute(TOTAL).fetchall() == store.execute(TOTAL)
        return reader.execute("SELECT count(stream) FROM raw.recent_forecast_sets").fetchone()[0]


def test_a_row_is_sealed_once_its_copies_add_up_unless_the_file_stands_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "SEAL_BYTES", 400_000)  # two and a half rows
    with Database(tmp_path) as store:
        keeper, recent = Publisher(store), []
        for periods in ([0], [], [], [], [1, 2], [3], [], [], [4], []):
            if periods:
                _fill(store, periods)
            keeper.publish()
            recent.append(_recent_sets(store))
        assert recent == [1, 1, 1, 1, 0, 1, 1, 0, 1, 1]
        assert len(history.current_parts(store)) == 2


def test_a_few_large_results_are_committed_without_delay(tmp_path):
    with Database(tmp_path) as store:
        writer, output = Writer(store), Output()
        output.densities = {
            ("s", n, 1, "value"): {"c": Packed("{}", bytes(2**20))} for n in range(40)
        }
        writer.add(output, {"s": Progress(1, {})}, {})
        writer.keep_up()
        assert not writer.owed


def test_large_rows_of_format_1_are_backed_up_and_migrated(tmp_path):
    count, text = 2_500, "(SELECT string_agg(md5((n * 1000 + m)::VARCHAR)) FROM range(30) AS t(m))"
    with duckdb.connect() as old:
        old.execute(f"ATTACH '{tmp_path / database.FILE}' AS old (ROW_GROUP_SIZE 8192); USE old")
        migrate(old, STEPS[:1])
        old.execute(
            f"""
            INSERT INTO raw.log (seq, batch, stream, kind, received, history, content, "group")
            SELECT n, n, 's', 'forecast', 0, false, repeat({text}, 40), 's'
            FROM range({count}) AS numbers(n);
            INSERT INTO raw.agent_forecasts (id, stream, gone, density)
            SELECT seq, stream, false, content FROM raw.log
            """
        )
    with pytest.MonkeyPatch.context() as patch:  # as a scan takes 2,048 of these rows, unpadded
        patch.setitem(database.CONFIG, "memory_limit", "400MB")
        backups.from_folder(tmp_path, tmp_path / "backup")
        with Database(tmp_path) as store:
            assert store.execute(TOTAL)[0][0] == count
    with Database(tmp_path) as store:
        assert store.execute("SELECT count(*) FROM raw.log WHERE kind = 'forecast'") == [(count,)]
        published.publish(store)


def test_samples_leave_no_trace_of_padding_and_are_verified(make_rig):
    rig, rng = make_rig(combiners="equal_pool"), np.random.default_rng(0)
    for period in range(3):
        drawn = [{"kind": "samples", "values": rng.normal(size=4_000).tolist()} for _ in "ab"]
        rig.post(*(forecast(a, period, density=d) for a, d in zip("ab", drawn, strict=True)))
        if period < 2:
            rig.post(observation(period, 0.5))
        rig.restart()
    assert rig.one("SELECT count(*) FROM raw.log WHERE kind = 'padding'")
    assert rig.column("SELECT stream FROM agent_forecasts") == ["s"] * 6
    assert rig.column("SELECT period FROM scores WHERE role = 'combiner' ORDER BY 1") == ["0", "1"]
    [(*_, shape, numbers)] = results.open_densities(rig.database, "s", 2)
    assert [len(each["values"]) for each in unpack(shape, numbers)["components"]] == [4_000] * 2
    assert rig.problems() == []
    rig.rows("UPDATE raw.forecast_sets SET numbers = [list_reverse(n) FOR n IN numbers]")
    assert "numbers is" in rig.problems()[0]


def test_pruning_takes_an_entrys_padding_with_it(tmp_path):
    with Database(tmp_path) as store:
        log.append(store, [_entry(n)._replace(ordinal=n) for n in range(3)], {})
        with store.transaction():
            log.prune(store, "s", 2, 30)
        assert store.execute("SELECT DISTINCT seq FROM raw.log") == [(30,)]


@pytest.mark.slow
def test_more_ids_than_their_index_has_memory_for_are_backed_up_and_restored(tmp_path):
    count, ids = 1_500_000, "SELECT md5(n::VARCHAR)::UUID::VARCHAR FROM range(?) AS numbers(n)"
    with Database(tmp_path / "old") as store:
        store.execute("CREATE OR REPLACE TABLE raw.ids (id VARCHAR)")
        store.execute(f"INSERT INTO raw.ids {ids}", count)
        some = {each for (each,) in store.execute(ids, 20)}
        backups.from_open(store, tmp_path / "backup")
    backups.restore(tmp_path / "backup", tmp_path / "first")
    backups.from_folder(tmp_path / "first", tmp_path / "again")
    with duckdb.connect(tmp_path / "again", read_only=True) as backup:
        assert backup.execute("SELECT count(*) FROM raw.ids").fetchone() == (count,)
    with Database(tmp_path / "first") as store:
        assert log.seen_ids(store, some | {"new"}) == some
        for start in range(0, 20_000, 5_000):  # which touch every page of the index
            store.add_rows(
                "ids", [(md5(b"new%d" % n).hexdigest(),) for n in range(start, start + 5_000)]
            )
        with pytest.raises(duckdb.ConstraintException):
            store.add_rows("ids", [(min(some),)])
