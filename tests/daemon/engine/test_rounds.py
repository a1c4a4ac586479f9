"""Each method is called once for a round, and one task's failure stops no other."""

from typing import NamedTuple

import numpy as np
import pytest
from daemons import period_of
from feeds import forecast, month, observation

from densecast.filters import COMBINERS, GROUP_COMBINERS, Combiner, GroupCombiner, Info, Normal
from densecast.filters import Prediction as Plain
from densecast.filters.combiners.groups import GroupPrediction

STREAMS = "g/a", "g/b", "g/c"
UNLUCKY = 13.5


class Total(NamedTuple):
    value: float = 0.0


class Summing(Combiner):
    """It forecasts the sum of its outcomes, and cannot take an unlucky number."""

    def start(self):
        return Total()

    def update(self, state, case, rng):
        return Total(np.nan if case.observed == UNLUCKY else state.value + case.observed), Info()

    def predict(self, state, panel, rng):
        if panel["x"].mean == UNLUCKY:
            raise ValueError("unlucky")
        return Plain.certain(Normal(state.value, 1.0), np.ones(len(panel)))


class SummingTogether(GroupCombiner):
    """The same over a group, with none of the forms for a round."""

    def start(self):
        return ()

    def update(self, state, case, rng):
        return state, Info()

    def evidence(self, case, memo, horizon):
        return {"total": np.nan if case.observed == UNLUCKY else case.observed}

    def believe(self, ledger):
        return float(ledger.column("total").sum())

    def predict(self, state, panel, shared, rng):
        return GroupPrediction(Normal(shared.group, 1.0), np.ones((len(panel), 3)))


@pytest.fixture
def calls(monkeypatch):
    """The sizes of the calls to `Summing`'s forms for a round."""
    monkeypatch.setitem(COMBINERS, "summing", Summing)
    monkeypatch.setitem(GROUP_COMBINERS, "together", SummingTogether)
    sizes = {"predict_many": [], "update_many": []}
    for name, own in sizes.items():

        def counted(self, states, *rest, real=getattr(Combiner, name), own=own):  # noqa: B008
            own.append(len(states))
            return real(self, states, *rest)

        monkeypatch.setattr(Summing, name, counted)
    return sizes


def _forecasts(period, means=(0.0, 0.0, 0.0)):
    return [forecast("x", month(period), m, stream=s) for s, m in zip(STREAMS, means, strict=True)]


def _outcomes(period, values):
    return [observation(month(period), x, s) for s, x in zip(STREAMS, values, strict=True)]


def _latest(rig):
    return rig.column("SELECT mean FROM latest_forecasts ORDER BY stream")


def _failures(rig):
    return rig.rows("SELECT stream, kind, period FROM diagnostics WHERE status = 'failed'")


@pytest.mark.parametrize("way", ["post", "load"])
def test_a_method_is_called_once_for_all_the_streams_of_a_round(make_rig, calls, way):
    send = getattr(make_rig(combiners="summing"), way)
    send(*_forecasts(0), *_outcomes(0, [-1, 2, 3]))
    assert calls == {"predict_many": [3], "update_many": [3]}


def test_a_forecast_that_fails_leaves_the_rest_of_its_round(make_rig, calls):
    rig = make_rig(combiners="summing")
    rig.post(*_forecasts(0, [0.0, UNLUCKY, 0.0]))
    assert rig.column("SELECT stream FROM forecasts ORDER BY id") == ["g/a", "g/c"]
    assert _failures(rig) == [("g/b", "predict", month(0))]


def test_a_step_that_fails_leaves_the_rest_of_its_run_and_of_its_round(make_rig, calls):
    rig = make_rig(combiners="summing")
    for period in range(3):
        rig.post(*_forecasts(period), *_outcomes(period, [1.5, 10.5, 100.5]))
    rig.post(*_forecasts(3))
    revisions = _outcomes(0, [2.5, 20.5, 200.5]) + _outcomes(1, [1.5, UNLUCKY, 0.5])
    rig.load(*(event | {"as_of": "2031-01-01"} for event in revisions))
    assert _latest(rig) == [5.5, 31.0, 301.5]
    assert _failures(rig) == [("g/b", "step", month(1))]


def test_a_group_method_with_no_forms_for_a_round_learns_from_all_that_it_can(make_rig, calls):
    rig = make_rig(combiners="together")
    rig.post(*_forecasts(0), *_outcomes(0, [1.5, UNLUCKY, 100.5]))
    rig.post(observation(month(0), 2.5, "g/a"), *_forecasts(1))
    assert _latest(rig) == [103.0] * 3
    assert _failures(rig) == [("g/b", "evidence", month(0))]


def test_request_of_each_streams_forecasts_and_outcome_gives_what_one_by_one_gives(make_rig):
    together, singly = (make_rig(combiners="auto,bps,equal_pool") for _ in range(2))
    for period in range(4):
        parts = [period_of(f"g/s{n}", period, 3) for n in range(3)]
        together.post(*(event for part in parts for event in part))
        for part in parts:
            singly.post(*part)
    for sql in (
        "SELECT stream, period, combiner, version, quantiles FROM forecasts ORDER BY ALL",
        "SELECT stream, period, name, kind, step, ess FROM diagnostics ORDER BY ALL",
    ):
        assert together.rows(sql) == singly.rows(sql)
    assert together.problems() == []
