"""When refits are asked for, adopted and dropped."""

from feeds import forecast, month, observation, series

from densecast.daemon.ingest.requests import Decision

BY_COUNT = {"bps": {"min_diversity": 0}}
REFITS = "SELECT step, status FROM diagnostics WHERE kind = 'refit' ORDER BY id"
LATEST = "SELECT cause, quantiles FROM latest_forecasts WHERE combiner = 'bps'"


def test_history_refits_at_fixed_steps(make_rig):
    rig = make_rig(combiner=BY_COUNT)
    rig.load(*series(40))
    assert rig.rows(REFITS) == [(12, "ok"), (24, "ok"), (36, "ok")]


def test_a_cloud_that_loses_its_diversity_is_refitted(make_rig):
    rig = make_rig(combiner={"bps": {"refit_every": 0, "min_diversity": 0.3}})
    rig.load(*series(40))
    thin = rig.column("SELECT step FROM diagnostics WHERE kind = 'step' AND diversity < 0.3")
    assert [step for step, _ in rig.rows(REFITS)] == thin != []


def test_a_live_refit_is_rolled_forward_over_what_came_meanwhile(make_rig):
    events = [*series(15), forecast("a", month(15))]
    live, history = make_rig(combiner=BY_COUNT), make_rig(combiner=BY_COUNT)
    history.load(*events)
    live.post(*events)
    assert live.rows(REFITS) == []
    live.restart()
    live.stream()
    live.submit(live.finish_refit())
    assert live.rows(REFITS) == [(12, "ok")]
    assert live.rows(LATEST) == [("refit", history.rows(LATEST)[0][1])]
    assert live.column("SELECT DISTINCT cause FROM final_forecasts") == ["forecast"]
    assert live.problems() == []


def test_a_live_stream_waits_for_a_refit_that_falls_a_whole_cycle_behind(make_rig):
    rig = make_rig(combiner=BY_COUNT)
    rig.post(*series(40))
    assert rig.rows(REFITS) == [(12, "ok"), (24, "ok")]


def test_a_refit_whose_window_was_revised_is_dropped_and_done_again(make_rig):
    rig = make_rig(combiner=BY_COUNT)
    rig.post(*series(12))
    outdated = rig.finish_refit()
    rig.post(observation(month(5), 3))
    rig.submit(outdated)
    assert rig.rows(REFITS) == [(12, "dropped")]
    rig.submit(rig.finish_refit())
    assert rig.rows(REFITS) == [(12, "dropped"), (12, "ok")]
    assert rig.problems() == []


def test_the_timer_refits_only_what_has_learned_since_the_last_refit(make_rig):
    rig = make_rig(combiner=BY_COUNT)
    rig.post(*series(3))
    assert rig.engine.progress["s"].summary["refit_wanted"]
    rig.submit(Decision("s", "refit"))
    rig.submit(rig.finish_refit())
    assert rig.rows(REFITS) == [(3, "ok")]
    assert not rig.engine.progress["s"].summary["refit_wanted"]
