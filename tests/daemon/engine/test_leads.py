"""Spreads and weights are learned by lead, and stale forecasts lose their weight in `auto`."""

import numpy as np
import pandas as pd
import pytest
from feeds import forecast, joint, month, observation, series
from rigs import Rig

from densecast.config import InputError
from densecast.daemon import Evaluation, backtest
from densecast.store.publishing import published

EARLY, MIDDLE, LATE = 10, 55, 100  # days from a quarter's start
NOISES = {EARLY: (2, 2), MIDDLE: (0.7, 0.7), LATE: (0.1, 0.1)}
COVERAGE = """
    SELECT name, avg((pit BETWEEN 0.05 AND 0.95)::INTEGER) FROM version_scores
    WHERE period >= '1983' GROUP BY name, variable, round(lead_days / 45)
"""


@pytest.fixture
def rigs(tmp_path):
    made = []

    def make(**settings):
        made.append(Rig(tmp_path / str(len(made)), **settings))
        return made[-1]

    yield make
    for each in made:
        each.close()


def point(mean, noise):
    return {"kind": "point", "value": mean}


def rigid(mean, noise):
    return {"kind": "normal", "mean": mean, "sd": 0.5}


def honest(mean, noise):
    return {"kind": "normal", "mean": mean, "sd": noise}


def nowcasts(quarters, density=point, noises=NOISES, scale=1.0, seed=0):
    """Two agents nowcast each quarter on some days. Most of their error is shared."""
    rng, events = np.random.default_rng(seed), []
    for quarter in pd.period_range("1980Q1", periods=quarters, freq="Q"):
        truth, start = rng.normal(2, 2), quarter.start_time
        for day, own in noises.items():
            shared, at = rng.normal(), str((start + pd.Timedelta(days=day)).date())
            for agent, noise in zip("ab", own, strict=True):
                mean = scale * (truth + noise * (0.9 * shared + 0.44 * rng.normal()))
                said = density(mean, scale * noise)
                events.append(forecast(agent, str(quarter), density=said, horizon=0, issued_at=at))
        at = str((start + pd.Timedelta(days=118)).date())
        events.append(observation(str(quarter), scale * truth, as_of=at))
    return sorted(events, key=lambda event: event.get("issued_at") or event["as_of"])


def last_early(rig, quarter):
    return rig.rows(
        f"SELECT combiner, q05, q50, q95 FROM forecasts WHERE period = '{quarter}' "
        "QUALIFY version = max(version) OVER (PARTITION BY combiner) ORDER BY 1"
    )


def ask(rig, quarter="1995Q1", day="1995-01-11", scale=1.0):
    said = [point(scale * mean, 0) for mean in (1, 2)]
    fields = {"horizon": 0, "issued_at": day}
    rig.post(*(forecast(a, quarter, density=d, **fields) for a, d in zip("ab", said, strict=True)))
    return np.array([row[1:] for row in last_early(rig, quarter)])


@pytest.mark.parametrize(
    ("combiners", "density"),
    [
        ("auto,bps,bma", point),
        ("auto,skill_pool", rigid),
        ("auto", honest),
        pytest.param("tvw,ssm,vecm,optimal_pool,boa,trimmed_mean", point, marks=pytest.mark.slow),
    ],
)
def test_intervals_cover_at_every_lead(rigs, combiners, density):
    rig = rigs(combiners=combiners)
    rig.load(*nowcasts(112, density))
    rows = rig.rows(COVERAGE)
    assert len(rows) == 3 * len(combiners.split(","))
    # Of 100 outcomes, 90 +- 3 are inside. A filter's last spread can be wide, which is its affair.
    assert min(share for _, share in rows) >= 0.81, rows
    assert all(share <= 0.97 for name, share in rows if name == "auto"), rows


def test_without_by_lead_early_intervals_are_far_too_narrow(rigs):
    rig = rigs(combiners="auto", by_lead=False)
    rig.load(*nowcasts(40))
    assert min(share for _, share in rig.rows(COVERAGE)) < 0.4


def test_a_joint_combiner_is_widened_variable_by_variable(rigs):
    events = []
    for x, y in zip(nowcasts(50), nowcasts(50, noises=dict.fromkeys(NOISES, (1, 1))), strict=True):
        if x["type"] == "observation":
            events.append(x | {"value": {"x": x["value"], "y": y["value"]}})
        else:
            values = [x["density"]["value"], y["density"]["value"]]
            events.append(x | {"density": point(values, 0) | {"variables": ["x", "y"]}})
    rig = rigs(combiners="bps")
    rig.load(*events)
    assert min(share for _, share in rig.rows(COVERAGE)) >= 0.75
    rig.post(
        *(joint(a, "1993Q1", {"x": 0, "y": 0}, horizon=0, issued_at="1993-01-11") for a in "ab")
    )
    [x, y] = rig.column("SELECT sd FROM latest_forecasts ORDER BY variable")
    assert x > 1.3 * y


def test_weights_follow_the_lead(rigs):
    rig = rigs(combiners="auto")
    rig.load(*nowcasts(40, noises={EARLY: (1, 4), LATE: (1, 0.2)}))
    early, late = ask(rig)[0, 1], ask(rig, day="1995-04-11")[0, 1]
    assert early < 1.35 < 1.65 < late  # a says 1, and b says 2


def test_a_lead_that_has_not_been_seen_lies_between_its_neighbours(rigs):
    rig = rigs(combiners="auto,bps")
    rig.load(*nowcasts(40, noises={EARLY: (2, 2), LATE: (0.3, 0.3)}))
    days = "1995-01-11", "1995-02-25", "1995-04-11"
    early, between, late = (np.ptp(ask(rig, day=day), axis=1) for day in days)
    assert (early > 1.2 * between).all()
    assert (between > 1.1 * late).all()


def test_a_pool_that_supplies_no_spread_is_left_as_it_is(rigs):
    rig = rigs(combiners="equal_pool,bma,median")
    rig.load(*nowcasts(12, rigid))
    rig.post(forecast("a", "1990Q1", 0, 0.5, horizon=0, issued_at="1990-01-11"))
    assert rig.column("SELECT sd FROM latest_forecasts") == pytest.approx([0.5] * 3, rel=0.01)


def test_units_do_not_matter(rigs):
    plain, scaled = rigs(combiners="auto,bma"), rigs(combiners="auto,bma")
    plain.load(*nowcasts(12))
    scaled.load(*nowcasts(12, scale=1e-12))
    assert ask(scaled, scale=1e-12) * 1e12 == pytest.approx(ask(plain), rel=1e-6)


@pytest.mark.parametrize("stream", [pytest.param("s", marks=pytest.mark.slow), "group/s"])
@pytest.mark.parametrize("way", ["live", "pieces", "correction", "withdrawal", "settings"])
def test_every_way_to_the_same_history_learns_the_same(rigs, way, stream):
    events = [each | {"stream": stream} for each in nowcasts(44)]
    last = events[-1]
    twin, rig = rigs(combiners="auto,bma"), rigs(combiners="auto,bma", by_lead=way != "settings")
    twin.load(*events)
    if way == "live":
        rig.load(*events[:-14])
        for event in events[-14:]:
            rig.post(event)
    elif way == "pieces":
        rig.load(*events[:-12], *events[-10:])
        rig.load(*events[-12:-10])
    elif way == "settings":
        rig.load(*events)
    else:
        rig.load(*events[:-1])
        rig.post(last | {"value": 1e3, "as_of": last["as_of"] + "T00:00:00"})
        rig.restart()
        if way == "withdrawal":
            rig.post({"type": "withdrawal", "stream": stream, "period": last["period"]})
        rig.post(last)
    rig.restart(by_lead=True)
    for each in (twin, rig):
        fields = {"horizon": 0, "issued_at": "1995-01-11", "stream": stream}
        each.post(
            *(forecast(a, "1995Q1", density=point(n, 0), **fields) for n, a in enumerate("ab"))
        )
    ours, theirs = (np.array([row[1:] for row in last_early(r, "1995Q1")]) for r in (rig, twin))
    assert ours == pytest.approx(theirs, rel=1e-6)
    assert rig.problems() == []


@pytest.mark.parametrize("how", ["benchmarks", "leave_out"])
def test_a_forecast_that_is_not_combined_changes_nothing_that_is_learned_by_lead(rigs, how):
    quarters = pd.period_range("1980Q1", periods=8, freq="Q")
    days = [(q, (q.start_time + pd.Timedelta(days=n)).date()) for q in quarters for n in (30, 110)]
    others = [forecast("z", str(q), horizon=0, issued_at=str(day)) for q, day in days]
    unused = ["z"] if how == "benchmarks" else {day: ["z"] for _, day in days}
    twin, rig = (rigs(combiners="bma", stream={"s": {how: unused}}) for _ in range(2))
    twin.load(*nowcasts(8))
    rig.load(*nowcasts(8), *others)
    assert ask(rig) == pytest.approx(ask(twin), rel=1e-9)


def test_a_request_that_holds_several_leads_teaches_each(rigs):
    twin, rig, events = rigs(combiners="bma"), rigs(combiners="bma"), nowcasts(8)
    twin.load(*events)
    for first in range(0, len(events), 7):
        rig.post(*events[first : first + 7])
    assert ask(rig) == pytest.approx(ask(twin), rel=1e-9)


def test_a_benchmark_that_comes_later_does_not_change_what_the_agents_knew(rigs):
    twin, rig = (rigs(combiners="auto", benchmarks=["z"]) for _ in range(2))
    events = series(12, timed=True, horizons=(3,))
    later = [forecast("z", month(t), horizon=3, issued_at=f"{month(t)}-20") for t in range(2, 12)]
    twin.load(*events)
    rig.load(*events, *later)
    newest = "SELECT quantiles FROM latest_forecasts"
    assert rig.one(newest) == twin.one(newest)


@pytest.mark.parametrize("stale", [1, 4])
def test_auto_drops_answers_from_a_round_long_ago(rigs, stale):
    rig = rigs(combiners="auto,equal_pool")
    rig.load(
        *(forecast(f"old{n}", "2022", 2, issued_at="2021-02-01") for n in range(stale)),
        forecast("new", "2022", 5, issued_at="2022-11-01"),
    )
    means = dict(rig.rows("SELECT combiner, q50 FROM latest_forecasts"))
    assert means["auto"] == pytest.approx(5, abs=0.02)
    assert means["equal_pool"] < 3.6
    assert rig.one("SELECT mean FROM weights WHERE combiner = 'auto' AND agent = 'old0'") == 0
    note = rig.one("SELECT message FROM diagnostics WHERE message NOT NULL")
    assert "old0" in note
    assert "max_age" in note


def test_a_backtest_warns_of_stale_forecasts_unless_max_age_is_set(recwarn):
    said = pd.DataFrame({"agent": ["a", "b"], "issued_at": ["2021-02-01", "2022-11-01"]})
    said = said.assign(stream="s", period="2022", mean=1.0, sd=1.0)
    backtest(said, combiners="equal_pool", max_age="90d")
    assert not recwarn
    with pytest.warns(UserWarning, match="s 2022: stale forecasts, from a: .* max_age"):
        backtest(said, combiners="equal_pool")


def test_a_forecast_fades_as_the_others_revise(rigs):
    rig, medians = rigs(combiners="auto"), []
    rig.post(forecast("slow", "2020Q1", 0, horizon=0, issued_at="2020-01-05"))
    for day in ("01-05", "01-08", "01-25", "02-10", "03-25"):
        rig.post(forecast("quick", "2020Q1", 1, horizon=0, issued_at=f"2020-{day}"))
        medians.append(rig.one("SELECT q50 FROM latest_forecasts"))
    assert medians == sorted(medians)
    assert [medians[1], medians[-1]] == pytest.approx([0.5, 1], abs=0.02)
    assert 0.6 < medians[3] < 0.99


def test_a_forecast_without_a_time_for_a_period_long_past_makes_no_other_stale(rigs):
    rig = rigs(combiners="auto")
    rig.post(forecast("a", "2020Q1", 0, issued_at="2020-01-05"), forecast("b", "2020Q1", 1))
    assert rig.one("SELECT q50 FROM latest_forecasts") == pytest.approx(0.5, abs=0.01)


def test_built_in_agents_teach_by_lead_too(rigs):
    rig, events = rigs(combiners="auto", stream={"s": {"agents": "dlm", "predictors": "x"}}), []
    for n, quarter in enumerate(pd.period_range("2000Q1", periods=24, freq="Q")):
        months = pd.period_range(quarter.start_time, periods=3, freq="M")
        events += [observation(str(each), np.sin(n + each.month), "x") for each in months]
        events.append(observation(str(quarter), np.cos(n)))
    rig.load(*events)
    [misses] = rig.stream().misses.values()
    assert len({*misses.table[:, 1]}) >= 3


def test_files_that_reach_a_hub_over_some_days_are_all_fresh(rigs):
    results = []
    for days in (["06", "07", "08"], ["08"] * 3):
        rig = rigs(combiners="auto")
        rig.load(observation("2024-12-28", 0), observation("2025-01-04", 0, as_of="2025-01-05"))
        for n, day in enumerate(days):
            rig.post(forecast(f"team{n}", "2025-01-11", n * n, issued_at=f"2025-01-{day}"))
        results.append(rig.one("SELECT quantiles FROM latest_forecasts"))
    assert results[0] == results[1]


def test_evaluation_by_lead(rigs):
    rig = rigs(combiners="auto,equal_pool")
    rig.load(*nowcasts(20))
    published.publish(rig.database)
    results = Evaluation(rig.folder)
    table = results.leaderboard(by="lead").query("name == 'auto'")
    assert table.lead_months.tolist() == [2, 1, -1]
    assert table.forecasts.tolist() == [20] * 3
    early = rig.one("SELECT avg(crps) FROM version_scores WHERE name = 'auto' AND lead_days > 60")
    assert table.crps.iloc[0] == pytest.approx(early)
    shares = results.calibration(by="lead").query("name == 'auto'").coverage_90
    assert shares.tolist() == table.coverage.tolist()[::-1]
    assert results.accuracy(pooled=True, by="lead").lead_months.nunique() == 3
    with pytest.raises(InputError, match="only be 'lead'"):
        results.accuracy(by="age")
