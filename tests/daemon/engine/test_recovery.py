"""Checkpoints, failures, changed settings and verification."""

import numpy as np
import pytest
from feeds import forecast, month, observation, series

from densecast.daemon.engine import batches, engine
from densecast.daemon.engine.state.group import Group
from densecast.filters import COMBINERS
from densecast.filters.combiners.bps import Bps
from densecast.store.schema import baselines

EVERYTHING = ("forecasts", "final_forecasts", "scores", "weights", "diagnostics", "agent_forecasts")


@pytest.mark.parametrize("checkpoint", [True, False])
@pytest.mark.slow
def test_a_restart_changes_no_result(make_rig, monkeypatch, checkpoint):
    monkeypatch.setattr(engine, "CHECKPOINT_EVERY", 50)
    events = [*series(30), observation(month(20), 1), *series(34, seed=1)[120:]]
    steady, restarted = make_rig(agents="dlm"), make_rig(agents="dlm")
    for start in range(0, len(events), 17):
        steady.post(*events[start : start + 17])
        restarted.post(*events[start : start + 17])
        restarted.restart(checkpoint)
    for view in EVERYTHING:
        assert restarted.rows(f"FROM {view} ORDER BY ALL") == steady.rows(
            f"FROM {view} ORDER BY ALL"
        )


def test_an_idle_stream_leaves_memory_and_comes_back(rig):
    rig.post(forecast("a", 1), forecast("a", 1, stream="t"))
    rig.engine.unload(keep=1)
    assert rig.engine.loaded == 1
    rig.engine.unload(keep=1, idle_seconds=0)
    assert rig.engine.loaded == 0
    rig.post(forecast("b", 1))
    assert rig.column("SELECT n_agents FROM latest_forecasts WHERE stream = 's'") == [2, 2]


@pytest.mark.slow
def test_a_checkpoint_does_not_grow_with_history(make_rig):
    rig = make_rig(combiner={"bps": {"window": 12}})
    size = "SELECT sum(octet_length(piece)) FROM raw.blobs SEMI JOIN raw.checkpoints ON id = blob"
    rig.load(*series(240)[:480])  # by which its list of recent periods is full
    early = rig.one(size)
    rig.load(*series(240)[480:])
    assert rig.one(size) == pytest.approx(early, rel=0.001)


class Fragile(Bps):
    """It breaks on an outcome of 13, on an agent called 13, and in every refit."""

    def update(self, state, datum, rng):
        state, info = super().update(state, datum, rng)
        broken = state._replace(cloud=state.cloud._replace(df=np.nan))
        return broken if datum.observed == 13 else state, info

    def predict(self, state, panel, rng):
        if "13" in panel:
            raise ArithmeticError("unlucky")
        return super().predict(state, panel, rng)

    def refit(self, state, rng):
        raise ArithmeticError("no refit")


def test_a_combiner_that_fails_goes_on_from_its_last_good_state(make_rig, monkeypatch):
    monkeypatch.setitem(COMBINERS, "fragile", Fragile)
    rig = make_rig(combiners="fragile,equal_pool", combiner={"fragile": {"refit_every": 2}})
    rig.post(forecast("a", 1), observation(1, 13), forecast("a", 2), forecast("13", 2))
    [method] = [each for each in rig.engine.progress["s"].summary["methods"] if each["failures"]]
    assert method["errors"] == {
        "step": "FloatingPointError: the state is no longer finite",
        "predict": "ArithmeticError: unlucky",
    }
    rig.post(forecast("a", 3), observation(3, 0.5), forecast("a", 4))
    rig.submit(rig.finish_refit())
    failed = rig.column("SELECT kind FROM diagnostics WHERE status = 'failed' ORDER BY id")
    assert failed == ["step", "predict", "refit"]
    found = rig.rows(
        "SELECT combiner, list(period ORDER BY period) FROM final_forecasts GROUP BY 1"
    )
    assert dict(found) == {"fragile": ["1", "3", "4"], "equal_pool": ["1", "2", "3", "4"]}
    assert rig.problems() == []


def test_a_stream_that_fails_stops_no_other_and_loses_nothing(rig, monkeypatch):
    rig.post(forecast("a", 1))
    working = batches.report_changes

    def failing(streams, output):
        working(streams, output)
        if streams[0].name == "s":
            raise MemoryError("full")

    monkeypatch.setattr(batches, "report_changes", failing)
    rig.post(forecast("b", 1), forecast("a", 1, stream="t"))
    assert (
        rig.errors == {"s": "MemoryError: full"} == {"s": rig.engine.progress["s"].summary["error"]}
    )
    assert rig.column("SELECT n_agents FROM latest_forecasts") == [1] * 4
    monkeypatch.undo()
    rig.post(forecast("c", 1))
    assert rig.column("SELECT n_agents FROM forecasts WHERE stream = 's'") == [1, 1, 2, 2, 3, 3]
    assert rig.problems() == []


def test_new_settings_rebuild_that_combiner_and_touch_nothing_else(make_rig):
    events = [*series(20), *(forecast(agent, month(20), k) for k, agent in enumerate("abc"))]
    twin = {"twin": {"method": "bps", "particles": 64, "sweeps": 2}}
    slower = twin | {"bps": {"state_discount": 0.8}}
    rig, fresh = (
        make_rig(combiners="bps,twin", combiner=twin),
        make_rig(combiners="bps,twin", combiner=slower),
    )
    rig.post(*events)
    fresh.load(*events)
    finals, scores, last = (
        rig.finals(),
        rig.rows("FROM scores ORDER BY ALL"),
        rig.engine.writer.last_id,
    )
    state = rig.stream().tracks["combiner", "twin", 1, "value"].state.cloud.blocks
    rig.restart(combiner=slower)
    latest = "SELECT quantiles FROM latest_forecasts WHERE combiner = 'bps'"
    assert rig.one(latest) == fresh.one(latest)
    assert rig.rows(f"SELECT combiner, cause FROM forecasts WHERE id > {last}") == [
        ("bps", "settings")
    ]
    assert (rig.finals(), rig.rows("FROM scores ORDER BY ALL")) == (finals, scores)
    assert (rig.stream().tracks["combiner", "twin", 1, "value"].state.cloud.blocks == state).all()
    assert rig.problems() == []


def test_a_new_combiner_learns_from_the_log_and_a_dropped_one_keeps_its_scores(make_rig):
    rig, fresh = make_rig(combiners="median"), make_rig(combiners="bps")
    for each in (rig, fresh):
        each.load(*series(15))
    rig.restart(combiners="bps")
    assert rig.finals("combiner = 'bps'") == fresh.finals()
    assert rig.column("SELECT combiner FROM latest_forecasts") == ["bps"]
    assert rig.one("SELECT count(*) FROM scores WHERE name = 'median'") == 15


def test_a_new_built_in_agent_leaves_scored_forecasts_final(rig):
    rig.post(*series(10))
    finals = rig.finals()
    rig.restart(agents="dlm")
    assert rig.finals(f"period < '{month(10)}'") == finals
    assert rig.one("SELECT count(*) FROM scores WHERE name = 'dlm'") == 8
    assert rig.problems() == []


def test_a_built_in_agent_that_is_dropped_keeps_its_past_and_leaves_the_others_alone(make_rig):
    rig = make_rig(combiners="equal_pool", agents="dlm,mean,random_walk")
    rig.post(*[event for event in series(10) if event["type"] == "observation"])
    sql = "SELECT agent, period, mean, sd FROM agent_forecasts ORDER BY ALL"
    before = rig.rows(sql)
    rig.restart(agents="mean,random_walk")
    assert rig.rows(sql) == [row for row in before if row[:2] != ("dlm", month(10))] != before
    assert rig.one("SELECT n_agents FROM latest_forecasts") == 2
    assert rig.problems() == []


def test_an_undone_revision_that_the_first_release_played_is_not_scored(make_rig, monkeypatch):
    """It issued no version for forecasts that went back to earlier ones, and then it was killed."""
    monkeypatch.setattr(Group, "is_catching_up", True)
    rig = make_rig(combiners="equal_pool", agents="mean,random_walk")
    *past, last = [event for event in series(10) if event["type"] == "observation"]
    rig.load(*past)
    for change in (0, 3, 0):
        rig.post(last | {"value": last["value"] + change})
    latest = rig.one("SELECT mean FROM latest_forecasts")
    baselines.record(rig.database.connection)
    monkeypatch.undo()
    rig.restart(checkpoint=False)
    rig.post(observation(month(10), 0.0))
    assert rig.one(f"SELECT mean FROM final_forecasts WHERE period = '{month(10)}'") == latest


def test_the_seed_decides_the_random_numbers(make_rig):
    rigs = [make_rig(seed=seed) for seed in (0, 0, 1)]
    for rig in rigs:
        rig.load(*series(3))
    assert rigs[0].finals() == rigs[1].finals() != rigs[2].finals()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("UPDATE raw.forecasts SET q50 = q50 + 1e-6 WHERE version = 3", "q50 is"),
        (
            "DELETE FROM raw.score_sets WHERE id = (SELECT max(id) FROM raw.score_sets)",
            "score_sets has 0 rows for 2000-05, and the replay gave 1",
        ),
        ("UPDATE raw.log SET content = '[7.0]' WHERE seq = 6", "the replay gave"),
    ],
)
def test_verify_notices_results_that_the_log_does_not_give(rig, damage, words):
    rig.post(*series(5))
    assert rig.problems() == []
    rig.rows(damage)
    [problem] = rig.problems()
    assert words in problem


def test_new_settings_reach_the_latest_forecasts_at_once(make_rig):
    rig = make_rig(agents="random_walk", min_agents=3, combiners="median,equal_pool")
    rig.post(observation(1, 1), observation(2, 2.5), forecast("a", 3))
    latest = "SELECT combiner, n_agents FROM latest_forecasts ORDER BY 1"
    assert rig.rows(latest) == []
    rig.restart(min_agents=1)
    assert rig.rows(latest) == [("equal_pool", 2), ("median", 2)]
    rig.restart(agents="")
    rig.post(observation(3, 1))
    rig.restart(combiners="median")
    assert rig.rows(latest) == [("median", 1)]
    rig.restart(combiners="median,equal_pool")
    assert rig.rows(latest) == [("equal_pool", 1), ("median", 1)]
