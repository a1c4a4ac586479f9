"""The warnings that `densecast status` prints about a stream whose health is still `ok`."""

import pytest
from feeds import forecast, month, observation, series

from densecast.daemon.cli.status import status
from densecast.store import results
from densecast.store.publishing import published


@pytest.fixture
def rig(make_rig):
    return make_rig(combiners="equal_pool")


@pytest.fixture
def concerns(rig, capsys):
    def printed():
        published.publish(rig.database)
        status(data=rig.folder)
        lines = capsys.readouterr().out.splitlines()
        assert ["s", "ok"] in [line.split()[:2] for line in lines]
        return [line.removeprefix("s: ") for line in lines if line.startswith("s: ")]

    return printed


def test_an_agent_that_has_stopped_is_named_until_it_returns(rig, concerns):
    rig.post(forecast("gone", month(0)), *series(4))
    assert concerns() == ["the agent gone has missed two periods or more"]
    rig.post(forecast("gone", month(4)))
    assert concerns() == []


def test_intervals_that_keep_missing_are_named_from_the_twentieth_outcome(rig, concerns):
    rig.post(*(event for n in range(19) for event in (forecast("a", n), observation(n, 9))))
    assert concerns() == []
    rig.post(forecast("a", 19), observation(19, 9))
    assert concerns() == ["equal_pool's 90% intervals hold under 60% of recent outcomes"]


@pytest.mark.parametrize(
    ("diversity", "expected"), [(0.01, []), (0.009, ["the particles of bps have collapsed"])]
)
def test_collapsed_particles_are_named_once_for_all_horizons(rig, concerns, diversity, expected):
    rig.post(*series(1))
    applied, summary = rig.engine.progress["s"]
    method = {"name": "bps", "errors": {}, "vitals": {"diversity": diversity}}
    summary = summary | {"methods": [method | {"horizon": 1}, method | {"horizon": 2}]}
    turn = results.last_turn(rig.database) + 1
    results.save_progress(rig.database, {"s": results.Progress(applied, summary)}, turn)
    assert concerns() == expected
