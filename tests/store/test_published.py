import shutil
import subprocess
import sys
from subprocess import PIPE

import duckdb
import pytest
from feeds import forecast, month, observation, series
from rigs import Rig

from densecast.store.publishing import history, published, publisher
from densecast.store.publishing.publisher import Publisher
from densecast.store.schema.views import VIEWS

FORECAST = (
    "stream variable period period_start horizon combiner issued_at cause live n_agents mean sd "
    "q05 q25 q50 q75 q95 levels quantiles"
)
CONTRACT = {
    "forecasts": FORECAST,
    "latest_forecasts": FORECAST,
    "final_forecasts": FORECAST,
    "scores": "stream variable period horizon name role observed error log_score crps wis pit",
    "weights": "stream variable period horizon combiner agent mean q05 q95",
    "observations": "stream variable period period_start value as_of",
}


@pytest.fixture
def sealed(tmp_path, monkeypatch):
    """A store with several Parquet files of history, in a folder with an awkward name."""
    monkeypatch.setattr(history, "SEAL_ROWS", 10)
    rig = Rig(tmp_path / "it's [a] store=1*", combiners="median,equal_pool")
    events = [*series(12), observation(month(0), 5), forecast("a", month(12))]
    for start in range(0, len(events), 24):
        rig.post(*events[start : start + 24])
        published.publish(rig.database)
    yield rig
    rig.close()


@pytest.fixture
def hasty(monkeypatch):
    """Merged parts go as soon as no lock protects them."""
    monkeypatch.setattr(publisher, "GRACE", 0)
    monkeypatch.setattr(publisher, "SETTLE", 0)


def _contents(connection):
    return {view: connection.execute(f"FROM {view} ORDER BY ALL").fetchall() for view in VIEWS}


def _open(path):
    return duckdb.connect(path, read_only=True)


def test_the_copy_shows_what_the_store_does_under_the_promised_columns(sealed):
    assert len(list(sealed.folder.glob("history/score_sets/*.parquet"))) == 2
    with _open(sealed.folder / published.FILE) as reader:
        assert _contents(reader) == _contents(sealed.database.connection)
        assert reader.execute("SELECT sum(len(names)) FROM raw.recent_score_sets").fetchone() == (
            5,
        )
        for view, columns in CONTRACT.items():
            assert set(columns.split()) <= set(reader.sql(f"FROM {view}").columns)


def test_the_copy_is_in_the_format_that_older_clients_read(sealed):
    with _open(sealed.folder / published.FILE) as reader:
        [(tags,)] = reader.execute(
            "SELECT tags FROM duckdb_databases() WHERE NOT internal"
        ).fetchall()
    assert tags["storage_version"].startswith("v1.0.0")


def test_an_open_copy_does_not_change_under_its_reader(sealed):
    with published.connect(sealed.folder) as reader:
        before = _contents(reader)
        sealed.post(*series(12, stream="t"))
        published.publish(sealed.database)
        assert _contents(reader) == before
        with published.connect(sealed.folder) as newer:
            assert _contents(newer) == _contents(sealed.database.connection) != before


def test_the_latest_forecasts_work_in_a_copy_alone_and_everything_after_a_move(sealed, tmp_path):
    expected = _contents(sealed.database.connection)
    moved = shutil.copytree(sealed.folder, tmp_path / "moved")
    shutil.rmtree(sealed.folder / "history")
    with _open(shutil.copy(moved / published.FILE, tmp_path)) as reader:
        assert (
            reader.execute("FROM latest_forecasts ORDER BY ALL").fetchall()
            == expected["latest_forecasts"]
        )
    with published.connect(moved) as reader:
        assert _contents(reader) == expected


def test_history_is_read_from_the_path_that_the_reader_sees(sealed, tmp_path):
    published.publish(sealed.database, seen_as=str(tmp_path / "host"))
    shutil.copytree(sealed.folder, tmp_path / "host")
    shutil.rmtree(sealed.folder / "history")
    with _open(tmp_path / "host" / published.FILE) as reader:
        assert _contents(reader) == _contents(sealed.database.connection)


def test_lost_history_is_written_again_and_a_stray_file_removed(sealed, hasty):
    first, second = sorted(sealed.folder.glob("history/score_sets/*.parquet"))
    first.rename(sealed.folder / history.HistoryPart("score_sets", 998, 999).path)
    first.with_suffix(".new").write_text("cut short")
    Publisher(sealed.database).compact()
    with published.connect(sealed.folder) as reader:
        assert _contents(reader) == _contents(sealed.database.connection)
    assert sorted(sealed.folder.glob("history/score_sets/*")) == [first, second]


def test_what_a_careless_writer_left_behind_does_not_reach_the_next_copy(sealed):
    path = sealed.folder / published.FILE
    script = "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]); "
    script += "c.execute('DELETE FROM raw.latest'); os._exit(0)"
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert path.with_suffix(".duckdb.wal").exists()
    published.publish(sealed.database)
    with published.connect(sealed.folder) as reader:
        assert reader.execute("SELECT count(*) FROM latest_forecasts").fetchone() == (2,)


_READER = """
import duckdb, sys
reader = duckdb.connect(sys.argv[1], read_only=True)
for _ in sys.stdin:
    print(reader.execute("SELECT count(*), sum(seq) FROM agent_forecasts").fetchall(), flush=True)
"""


def _seal_a_part(rig, keeper, period):
    rig.post(*(forecast(f"agent {n}", period, stream="t") for n in range(10)))
    keeper.publish()


def _unlisted(rig):
    return history.on_disk(rig.folder) - set(history.current_parts(rig.database))


@pytest.mark.slow
def test_small_parts_are_merged_and_then_removed(sealed, hasty):
    keeper = Publisher(sealed.database)
    for period in range(21):
        _seal_a_part(sealed, keeper, period)
        keeper.compact()
        with published.connect(sealed.folder) as reader:  # a copy from before the merge
            assert reader.execute("SELECT count(*) FROM agent_forecasts").fetchone() == (
                37 + 10 * (period + 1),
            )
    keeper.publish()
    keeper.compact()
    assert len(list(sealed.folder.glob("history/forecast_sets/*"))) < history.MERGE_PARTS
    assert not _unlisted(sealed)
    assert not list(sealed.folder.glob("history/.copies/*"))
    with published.connect(sealed.folder) as reader:
        assert _contents(reader) == _contents(sealed.database.connection)


@pytest.mark.slow
def test_merged_parts_stay_for_a_while_even_if_no_lock_shows(sealed, monkeypatch):
    monkeypatch.setattr(history, "MERGE_PARTS", 4)
    keeper = Publisher(sealed.database)
    with published.connect(sealed.folder) as reader:
        before = _contents(reader)
        for period in range(8):
            _seal_a_part(sealed, keeper, period)
            keeper.compact()
        assert _unlisted(sealed)
        assert _contents(reader) == before


@pytest.mark.slow
def test_a_reader_keeps_its_parts_and_no_others_until_it_closes_even_over_a_restart(sealed, hasty):
    command = [sys.executable, "-c", _READER, sealed.folder / published.FILE]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True, bufsize=1) as reader:

        def ask():
            reader.stdin.write("\n")
            return reader.stdout.readline()

        before, its_parts = ask(), set(history.current_parts(sealed.database))
        for period in range(16):
            keeper = Publisher(sealed.database)
            _seal_a_part(sealed, keeper, period)
            if keeper.compact():
                keeper.publish()
        keeper.compact()
        assert set() < _unlisted(sealed) <= its_parts
        assert ask() == before != ""
    keeper.compact()
    assert not _unlisted(sealed)


def test_the_number_of_parts_and_of_rewrites_grows_slowly():
    sizes, written, most = [], 0, 0
    for _ in range(2_000):
        sizes.append(100_000)
        if count := history._mergeable(sizes):
            sizes[-count:] = [sum(sizes[-count:])]
            written += sizes[-1]
        most = max(most, sum(size < history.FULL_BYTES for size in sizes))
    assert most <= 20
    assert written <= 4 * sum(sizes)
    assert max(sizes) <= history.MERGE_PARTS * history.FULL_BYTES
