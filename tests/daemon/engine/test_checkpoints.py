"""Damaged checkpoints, and a log that is pruned behind a kept one."""

import pytest
from feeds import forecast, month, observation, series
from processes import Daemon, densecast, eventually

from densecast.daemon.ingest import retention
from densecast.store import Database, checkpoints

SHORT = {"bps": {"window": 6, "refit_every": 4}, "skill_pool": {"window": 6}}
STREAMS = "g/x", "g/y"
OF = "WHERE id IN (SELECT blob FROM raw.{})".format
DAMAGE = [
    f"""DELETE FROM raw.blobs {OF("checkpoints WHERE stream = 'g/y'")} AND start > 0""",
    f"""UPDATE raw.blobs SET piece = piece[2:] {OF("checkpoints WHERE part <> ''")}""",
    f"""UPDATE raw.blobs SET piece = NULL {OF("checkpoints WHERE stream = ''")}""",
    f"""UPDATE raw.record_blobs SET piece = piece || ' ' {OF("records")}""",
]


def _events(first, last):
    return [e for n, name in enumerate(STREAMS) for e in series(last, n, name)[4 * first :]]


def _prune(rig, cutoff=None):
    setups, progress = rig.admission.setups, rig.engine.progress
    for floors in (due := retention.due(rig.database, setups, progress, cutoff or rig.now + 1)):
        rig.submit(floors)
    return due


def _results(rig):
    columns = "stream, period, combiner, version, cause, quantiles"
    return rig.rows(f"SELECT {columns} FROM forecasts ORDER BY ALL"), rig.rows(
        "FROM scores ORDER BY ALL"
    )


def _go_on(rig):
    rig.post(observation(month(36), 3.0, "g/y"))
    rig.post(*_events(40, 43))
    assert rig.errors == {}


@pytest.fixture
def pair(make_rig):
    rigs = [make_rig(combiners="bps,skill_pool", combiner=SHORT) for _ in range(2)]
    for rig in rigs:
        rig.load(*_events(0, 40))
    return rigs


@pytest.mark.parametrize("pruned", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.slow
def test_a_damaged_checkpoint_is_rebuilt_from_the_log(pair, damage, pruned, caplog):
    damaged, sound = pair
    if pruned:
        _prune(damaged)
    damaged.restart()
    damaged.rows(damage)
    for rig in pair:
        _go_on(rig)
    assert "does not match its checksum, so it is rebuilt from the log" in caplog.text
    assert _results(damaged) == _results(sound)
    caplog.clear()
    damaged.restart()
    damaged.post(observation(month(41), 0.0, "g/y"))
    assert "checksum" not in caplog.text
    assert damaged.problems() == []


@pytest.mark.slow
def test_damage_to_the_kept_checkpoint_too_is_named(pair):
    rig, _ = pair
    _prune(rig)
    rig.restart()
    rig.rows("DELETE FROM raw.blobs; DELETE FROM raw.kept_blobs")
    rig.post(observation(month(40), 0.0, "g/y"))
    assert "the checkpoint of 'g/' does not match its checksum" in rig.errors["g/y"]
    assert len(rig.problems()) == len(STREAMS)


@pytest.mark.slow
def test_pruning_shrinks_the_log_and_changes_no_result(pair):
    pruned, whole = pair
    _prune(pruned)
    for table in ("log WHERE kind = 'forecast'", "records", "kept_records"):
        assert pruned.one(f"SELECT min(ordinal) - max(ordinal) FROM raw.{table}") == -24
    assert _prune(pruned) == []
    pruned.restart(checkpoint=False)
    for rig in pair:
        _go_on(rig)
    assert _results(pruned) == _results(whole)
    assert pruned.problems() == []


@pytest.mark.slow
def test_a_period_with_a_recent_event_is_kept_with_all_after_it(pair):
    rig, _ = pair
    rig.post(observation(month(3), 3.0, "g/y"))
    _prune(rig, cutoff=rig.now)
    counts = (
        "SELECT stream, count(DISTINCT ordinal) FROM raw.log WHERE kind = 'forecast' GROUP BY 1"
    )
    assert dict(rig.rows(counts)) == {"g/x": 25, "g/y": 37}


@pytest.mark.slow
def test_history_that_is_sent_again_after_pruning_is_a_repeat(pair):
    rig, _ = pair
    _prune(rig)
    rig.restart()
    assert rig.load(*_events(0, 40)).accepted == 0


@pytest.mark.slow
def test_a_pruned_stream_is_rebuilt_from_what_it_has_kept(pair):
    rig, _ = pair
    finals = rig.finals("combiner = 'bps'")
    _prune(rig)
    rig.restart(combiners="bps,skill_pool,median")
    assert rig.one("SELECT count(*) FROM scores WHERE name = 'median'") == 25 * len(STREAMS)
    _go_on(rig)
    assert rig.finals(f"combiner = 'bps' AND period < '{month(40)}'") == finals
    assert rig.problems() == []
    _prune(rig)
    assert rig.problems() == []


@pytest.mark.slow
def test_verify_notices_a_wrong_row_after_the_kept_checkpoint(pair):
    rig, _ = pair
    _prune(rig)
    _go_on(rig)
    rig.rows("UPDATE raw.forecasts SET q50 = 99 WHERE id = (SELECT max(id) FROM raw.forecasts)")
    assert len(rig.problems()) == 1


@pytest.mark.slow
def test_a_daemon_prunes_by_its_setting(tmp_path):
    folder = tmp_path / "data"
    with Daemon(folder, "--combiners", "equal_pool", DENSECAST_RETENTION="1s") as daemon:
        first = daemon.post(*series(10), forecast("a", month(10))).json()["seq"]
        eventually(lambda: daemon.post(forecast("a", month(10))).json()["seq"] > first)
        assert daemon.stop() == 0
    with Database(folder) as store:
        assert store.execute("SELECT count(*) FROM raw.log WHERE kind = 'observation'") == [(1,)]
        assert store.execute("SELECT count(*) FROM observations") == [(10,)]
    assert densecast("verify", "--data", folder).returncode == 0


def test_a_whole_log_makes_up_for_damage_to_both_checkpoints(make_rig):
    damaged, sound = make_rig(), make_rig()
    for rig in (damaged, sound):
        rig.post(*series(3))
        rig.restart()
    with damaged.database.transaction():
        checkpoints.keep(damaged.database, "s")  # as an upgrade does
    damaged.rows("DELETE FROM raw.blobs; DELETE FROM raw.kept_blobs")
    for rig in (damaged, sound):
        rig.post(*series(5)[12:])
    assert (damaged.errors, damaged.finals()) == ({}, sound.finals())
