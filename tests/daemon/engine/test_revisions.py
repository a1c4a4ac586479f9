"""Revised and late observations."""

import pytest
from feeds import forecast, month, observation, series

NO_REFITS = {"bps": {"refit_every": 0, "min_diversity": 0, "window": 20}}
NEXT = [forecast(agent, month(50), mean) for agent, mean in zip("abc", (1, 0, -1), strict=True)]
LATEST = "SELECT quantiles FROM latest_forecasts WHERE combiner = 'bps'"


def _with_value(events, period, value):
    return [e | {"value": value} if "value" in e and e["period"] == period else e for e in events]


@pytest.mark.parametrize("send", ["post", "load"])
@pytest.mark.parametrize("index", [49, 44, 30])
def test_a_revision_gives_the_state_that_the_revised_value_would_have(make_rig, index, send):
    revised, direct = make_rig(combiner=NO_REFITS), make_rig(combiner=NO_REFITS)
    revised.load(*series(50), *NEXT)
    issued, finals, before = revised.rows("FROM forecasts"), revised.finals(), revised.one(LATEST)
    revised.restart()
    getattr(revised, send)(observation(month(index), 0.25))
    direct.load(*_with_value(series(50), month(index), 0.25), *NEXT)
    assert revised.one(LATEST) == direct.one(LATEST) != before
    assert revised.rows("FROM forecasts")[: len(issued)] == issued
    assert revised.finals() == finals
    assert set(revised.column(f"SELECT observed FROM scores WHERE period = '{month(index)}'")) == {
        0.25
    }


def test_a_revision_older_than_the_window_changes_only_observations_and_scores(make_rig):
    rig = make_rig(combiner=NO_REFITS)
    rig.load(*series(50), *NEXT)
    before = rig.one(LATEST)
    rig.post(observation(month(29), 7))
    assert rig.one(LATEST) == before
    assert rig.one(f"SELECT value FROM observations WHERE period = '{month(29)}'") == 7
    assert rig.column(f"SELECT observed FROM scores WHERE period = '{month(29)}'") == [7] * 5
    assert rig.column(f"SELECT vintage FROM vintages WHERE period = '{month(29)}' ORDER BY 1") == [
        1,
        2,
    ]


def test_a_batch_of_revisions_refilters_once_and_redoes_no_refit(make_rig):
    rig = make_rig(combiner={"bps": {"min_diversity": 0}})
    rig.load(*series(50))
    last = rig.one("SELECT max(id) FROM diagnostics")
    rig.post(*(observation(month(index), 0.5) for index in (45, 10, 30)))
    assert rig.rows(f"SELECT kind, period FROM diagnostics WHERE id > {last}") == [
        ("refilter", month(10))
    ]


@pytest.mark.slow
def test_an_observation_that_comes_late_is_learned_in_its_place(make_rig):
    late, punctual = make_rig(combiner=NO_REFITS), make_rig(combiner=NO_REFITS)
    events = series(50)
    missing = next(e for e in events if "value" in e and e["period"] == month(41))
    late.load(*(event for event in events if event is not missing), *NEXT)
    late.post(missing)
    punctual.load(*events, *NEXT)
    assert late.one(LATEST) == punctual.one(LATEST)


@pytest.mark.parametrize(("outcome", "expected"), [("latest", 4), ("first", 1), (1, 2), (2, 3)])
def test_the_stream_chooses_its_outcome_among_the_vintages(make_rig, outcome, expected):
    rig = make_rig(outcome=outcome)
    days = ("2020-04-28", "2020-06-25", "2020-07-30", "2021-07-30")
    vintages = [observation("2020Q1", value, as_of=day) for value, day in enumerate(days, 1)]
    rig.load(forecast("a", "2020Q1"), *vintages)
    assert rig.column("SELECT observed FROM scores") == [expected] * 3
    assert rig.one("SELECT value FROM observations") == 4


def test_a_vintage_delivered_out_of_order_is_not_the_newest(rig):
    rig.post(observation("2020Q1", 2, as_of="2020-06-01"))
    rig.post(observation("2020Q1", 1, as_of="2020-05-01"))
    assert rig.one("SELECT value FROM observations") == 2


@pytest.mark.slow
def test_a_built_in_agent_forecasts_from_revised_data(make_rig):
    revised, direct = make_rig(agents="dlm"), make_rig(agents="dlm")
    events = [event for event in series(20) if "value" in event]
    for event in (*events[:-1], observation(month(17), 9.0), events[-1]):
        revised.post(event)
    direct.post(*_with_value(events, month(17), 9.0))
    newest = "SELECT period, density FROM agent_forecasts ORDER BY period DESC LIMIT 1"
    assert revised.rows(newest) == direct.rows(newest)
    assert direct.rows(newest)[0][0] == month(20)


def test_a_built_in_agent_revises_its_forecast_after_a_correction(make_rig):
    rig = make_rig(agents="random_walk", combiners="equal_pool")
    for event in (observation(1, 7.1), observation(2, 7000.5), observation(2, 7.5)):
        rig.post(event)
    assert rig.column("SELECT mean FROM forecasts") == [7000.5, 7.5]
    assert rig.column("SELECT mean FROM agent_forecasts ORDER BY issued_at") == [7000.5, 7.5]


def test_an_earlier_vintage_that_arrives_live_unsettles_nothing(rig):
    rig.post(forecast("a", "2020Q1", issued_at="2020-04-20"))
    rig.post(observation("2020Q1", 2, as_of="2020-05-28"))
    scores = rig.rows("FROM scores ORDER BY ALL")
    rig.post(observation("2020Q1", 1, as_of="2020-04-10"))
    assert rig.rows("FROM scores ORDER BY ALL") == scores
    assert len(scores) == 3


def _revised_monthly(length):
    """A history in which each month's release also revises the five months before it."""
    values = []
    for event in series(length, timed=True):
        if "value" in event:
            for index in range(len(values))[-5:]:
                value = values[index] + len(values) / 1e3
                yield observation(month(index), value, as_of=event["as_of"])
            values.append(event["value"])
        yield event


def test_a_history_that_is_revised_every_month_needs_few_refits(make_rig):
    whole, in_pieces = make_rig(combiners="bps"), make_rig(combiners="bps")
    events = [*_revised_monthly(96)]
    whole.load(*events)
    assert 96 / 12 < whole.one("SELECT count(*) FROM diagnostics WHERE kind = 'refit'") < 96 / 4
    worn = whole.column("SELECT period FROM diagnostics WHERE kind = 'step' AND diversity < 0.05")
    assert {*worn} <= {*whole.column("SELECT period FROM diagnostics WHERE kind = 'refit'")}
    for first in range(0, 96, 10):
        days = f"{month(first)}-10", f"{month(first + 10)}-10"
        in_pieces.load(
            *(e for e in events if days[0] < e.get("as_of", e.get("issued_at")) < days[1])
        )
        in_pieces.restart()
    assert in_pieces.finals() == whole.finals()


def test_outcomes_that_fill_old_gaps_leave_every_period_learned(make_rig):
    """They push the snapshot that they start from beyond the periods that the track remembers."""
    rig = make_rig(
        combiners="bps", combiner={"bps": {"window": 12, "refit_every": 0, "min_diversity": 0.1}}
    )
    gaps, events = [month(t) for t in range(23, 29)], series(40, timed=True)
    late = {"as_of": f"{month(43)}-01"}
    rig.load(*(e | late if "value" in e and e["period"] in gaps else e for e in events))
    [track] = rig.stream().tracks.values()
    assert track.steps == 40
    assert track.learned == [*range(track.learned[0], track.learned[-1] + 1)]
