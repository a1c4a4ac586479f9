"""The data folders that the release left are read, upgraded and carried on with nothing lost."""

import json
import re
import shutil
from collections import Counter

import duckdb
import numpy as np
import pytest
import stored_folders
from feeds import frames, month
from processes import Daemon, densecast
from released_outputs import VIEWS
from stored_folders import NAMES, PERIODS, REVISION, WITHDRAWAL, events, forecasts, read, unpack

from densecast.config import InputError
from densecast.daemon import backtest

pytestmark = pytest.mark.parametrize("name", NAMES, scope="module")


@pytest.fixture
def folder(name, tmp_path):
    return unpack(name, tmp_path)


@pytest.fixture(scope="module")
def released(name, tmp_path_factory):
    """A folder that nothing changes."""
    return unpack(name, tmp_path_factory.mktemp(name))


@pytest.fixture(scope="module")
def carried_on(name, tmp_path_factory):
    """A folder that a daemon has opened, and given more events."""
    folder = unpack(name, tmp_path_factory.mktemp(name))
    with _daemon(folder) as daemon:
        stored_folders.carry_on(daemon)
        assert [each for each in daemon.get("/v1/streams") if each["health"] != "ok"] == []
        assert daemon.stop() == 0
    return folder


def _daemon(folder):
    return Daemon(folder, "--config", folder.parent / "config.toml")


def _rows(folder, view, released):
    """A view's rows, in the columns that the release gave it. JSON counts by what it says."""
    columns = [row[0] for row in read(released, f"DESCRIBE {view}")]
    rows = Counter()
    for values in read(folder, f"SELECT {', '.join(columns)} FROM {view}"):
        row = dict(zip(columns, values, strict=True))
        row["density"] = json.loads(row.get("density") or "null", parse_int=float)
        rows[json.dumps(row, sort_keys=True, default=str)] += 1
    return rows


def _verify(folder):
    return densecast("verify", "--data", folder)


def test_the_folder_is_what_its_name_says(name, released, tmp_path):
    assert bool(list(released.glob("history/*/*.parquet"))) == (name != "backtest")
    assert (released / "store.duckdb.wal").exists() == (name == "killed")
    with duckdb.connect(shutil.copytree(released, tmp_path / "data") / "store.duckdb") as store:
        sql = "SELECT count(*) FROM raw.log WHERE stream = 'g/x' AND kind = 'observation'"
        [(logged,)] = store.execute(sql).fetchall()
    assert logged == PERIODS - (stored_folders.REFORMED if name == "pruned" else 0)


def test_commands_read_the_folder_as_it_is(folder, released, tmp_path):
    sql = "SELECT count(*) AS n FROM scores"
    answer = densecast("query", sql, "--data", folder, "--format", "json")
    assert [(row["n"],) for row in json.loads(answer.stdout)] == read(released, sql)
    ranking = densecast("evaluate", "--data", folder)
    assert ranking.returncode == 0
    assert {"auto", "bps", "good", "bad", "histogram"} <= set(ranking.stdout.split())
    refusal = densecast("evaluate", "--data", folder, "--by", "lead")
    assert (refusal.returncode, "an earlier release wrote" in refusal.stderr) == (2, True)
    assert densecast("report", "--data", folder, "--out", tmp_path / "page.html").returncode == 0
    assert "g/x" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("copy", ["kept", "lost"])
def test_every_published_row_survives_and_a_retry_is_a_repeat(folder, released, copy):
    if copy == "lost":
        (folder / "forecasts.duckdb").unlink()
        shutil.rmtree(folder / "history", ignore_errors=True)
    old = [*forecasts(0), *events(0, PERIODS)]
    with _daemon(folder) as daemon:
        for history in (True, False):
            receipt = daemon.post(*old, history=history).json()
            assert (receipt["accepted"], receipt["duplicates"]) == (0, len(old))
        assert daemon.stop() == 0
    for view in VIEWS:
        assert _rows(folder, view, released) == _rows(released, view, released), view


def test_carrying_on_keeps_what_was_issued(carried_on, released):
    for view in ("forecasts", "vintages", "withdrawals", "diagnostics"):
        assert not _rows(released, view, released) - _rows(carried_on, view, released), view
    assert "rebuilt from the log" not in carried_on.with_suffix(".out").read_text()
    assert read(carried_on, "FROM diagnostics WHERE status = 'failed'") == []
    refitted = f"""SELECT DISTINCT name FROM diagnostics
        WHERE kind = 'refit' AND status = 'ok' AND period > '{month(PERIODS)}'"""
    assert ("bps",) in read(carried_on, refitted)


def test_pools_carry_on_as_the_release_did(carried_on):
    expected = json.loads((carried_on.parent / "carried_on.json").read_text())
    found = stored_folders.carried_on(carried_on)
    # The release let only its own stream unlearn a withdrawn forecast. Now the whole group does.
    one, other = (f"g/{name} value {month(PERIODS + 1)} skill_pool withdrawal" for name in "xy")
    spreads = {key: sd for key, _, sd in found}
    assert spreads[one] == pytest.approx(spreads[other])
    found, expected = ([r for r in each if r[0] not in (one, other)] for each in (found, expected))
    assert [key for key, *_ in found] == [key for key, *_ in expected]
    for (key, *new), (_, *old) in zip(found, expected, strict=True):
        assert new == pytest.approx(old, rel=1e-6), key


@pytest.mark.parametrize("combiner", ["auto", "bps"])
def test_a_later_forecast_uses_what_was_learned_before(carried_on, combiner):
    """The agents "good" and "reformed" have long said the same, so only the far past parts them."""
    sql = f"""SELECT agent, mean FROM weights
        WHERE stream = 'g/x' AND combiner = '{combiner}' AND period = '{month(PERIODS + 1)}'"""
    weights = dict(read(carried_on, sql))
    assert weights["bad"] < weights["good"] / 3
    assert weights["reformed"] < weights["good"] * 2 / 3


def test_a_revised_method_is_rebuilt_from_a_log_that_is_whole(name, folder, tmp_path):
    """It then forecasts as if this release had run from the start."""
    news = events(PERIODS, PERIODS + 1)
    with _daemon(folder) as daemon:
        assert daemon.post(*news).is_success
        [upgraded] = daemon.get("/v1/forecasts/latest", stream="g/x", combiner="auto")
    with _daemon(tmp_path / "new") as daemon:
        assert daemon.post(*forecasts(0), *events(0, PERIODS), history=True).is_success
        assert daemon.post(*news).is_success
        [new] = daemon.get("/v1/forecasts/latest", stream="g/x", combiner="auto")
    is_same = upgraded["quantiles"] == pytest.approx(new["quantiles"], rel=1e-9)
    assert is_same == (name != "pruned")


def test_an_old_outcome_is_revised(carried_on, released):
    task = f"stream = '{REVISION['stream']}' AND period = '{REVISION['period']}'"
    before = read(released, f"SELECT name FROM scores WHERE {task} ORDER BY name")
    after = read(carried_on, f"SELECT name, observed FROM scores WHERE {task} ORDER BY name")
    assert after == [(name, REVISION["value"]) for (name,) in before]
    sql = f"SELECT name FROM diagnostics WHERE {task} AND kind = 'refilter' AND status = 'ok'"
    assert {("auto",), ("bps",)} <= set(read(carried_on, sql))


def test_an_old_forecast_is_withdrawn(carried_on, released):
    task = f"stream = '{WITHDRAWAL['stream']}' AND period = '{WITHDRAWAL['period']}'"
    scored = f"SELECT name FROM scores WHERE {task}"
    assert set(read(released, scored)) - set(read(carried_on, scored)) == {("good",)}
    assert read(carried_on, f"SELECT agent FROM withdrawals WHERE {task}") == [("good",)]


def test_verify_passes_on_the_folder_as_it_is(folder):
    verdict = _verify(folder)
    assert verdict.returncode == 0, verdict.stderr
    assert "was upgraded from format 1" in verdict.stderr
    assert re.search(r" [1-9]\d+ rows from before an upgrade.* match", verdict.stdout)
    assert not _verify(folder).stderr


def test_verify_passes_afterwards_until_an_old_row_is_changed(carried_on, released, tmp_path):
    folder = shutil.copytree(carried_on, tmp_path / "data")
    verdict = _verify(folder)
    assert verdict.returncode == 0, verdict.stderr
    # The release's last version, since a pruned store vouches only for those after its cut.
    [(version,)] = read(released, "SELECT max(version) FROM forecasts WHERE stream = 'g/x'")
    with duckdb.connect(folder / "store.duckdb") as store:
        sql = f"UPDATE raw.forecasts SET q50 = q50 + 1 WHERE stream = 'g/x' AND version = {version}"
        assert store.execute(sql).fetchall() == [(1,)]
    verdict = _verify(folder)
    assert verdict.returncode == 1
    assert "'g/x'" in verdict.stderr


def test_each_forecast_is_scored_as_it_was_issued(carried_on):
    """Also one that the release issued after its last checkpoint, by other arithmetic."""
    rows = read(
        carried_on,
        """SELECT wis, observed, levels, quantiles FROM final_forecasts AS final
        JOIN scores USING (stream, variable, period, horizon) WHERE name = final.combiner""",
    )
    assert len(rows) > PERIODS
    for wis, observed, levels, quantiles in rows:
        misses = observed - np.array(quantiles)
        assert wis == pytest.approx(2 * np.mean(misses * (levels - (misses < 0) * 1.0)), rel=1e-5)


def test_a_method_that_refits_no_longer_keeps_no_trace_of_its_refits(folder):
    with _daemon(folder) as daemon:
        assert daemon.post(*events(PERIODS, PERIODS + 1)).is_success
        [stream] = [each for each in daemon.get("/v1/streams") if each["stream"] == "g/x"]
    vitals = {each["name"]: each["vitals"] for each in stream["methods"]}
    assert "refit_ess" in vitals["bps"]
    assert not vitals["auto"].keys() & {"refit_ess", "rhat"}


def test_a_backtest_that_refuses_a_folder_leaves_it_as_it_was(name, folder, released):
    if name == "backtest":
        assert not backtest(*frames("a", length=2), out=folder, combiners="median").failed
        return
    with pytest.raises(InputError, match="holds a daemon's store"):
        backtest(*frames("a", length=2), out=folder)
    assert (folder / "store.duckdb").read_bytes() == (released / "store.duckdb").read_bytes()
