"""Target data: its layouts, and which vintages are kept."""

import pytest
from hub_files import (
    ROUND,
    TARGET,
    HubFolder,
    after,
    counts,
    observations,
    outcome,
    rows,
    tasks,
    to_parquet,
)

US = f"{TARGET}/US"
SERIES = "target-data/time-series.csv"


def test_only_vintages_that_change_the_value_are_kept(hub):
    values = {"2025-01-29": 420, "2025-01-08": 420, "2025-01-15": 420, "2025-01-22": 446}
    hub.write(SERIES, [outcome(value, as_of=day) for day, value in values.items()])
    kept = [(as_of, value) for *_, as_of, value in observations(hub.read())]
    assert kept == [("2025-01-08", 420), ("2025-01-22", 446), ("2025-01-29", 420)]


def test_the_first_vintage_after_a_backcast_is_kept_though_unchanged(hub):
    hub.submit(rows(start="2025-01-11", horizon=-1), start="2025-01-11")
    days = ["2025-01-08", "2025-01-10", "2025-01-15", "2025-01-22"]
    path = hub.write(SERIES, [outcome(420, as_of=day) for day in days])
    for data in (hub.read(), hub.read(path)):
        assert [as_of for *_, as_of, _ in observations(data)] == ["2025-01-08", "2025-01-15"]


def test_partitions_give_their_columns_and_one_alone_gives_only_its_changes(hub):
    def partition(as_of, *values):
        content = [outcome(x, after(ROUND, 7 * n), target=None) for n, x in enumerate(values)]
        name = f"target-data/time-series/target=wk%20inc%20flu%20hosp/as_of={as_of}/part-0.csv"
        return hub.write(name, content)

    partition("2025-01-08", 1)
    last = to_parquet(partition("2025-01-15", 1, 2))
    expected = [(US, ROUND, "2025-01-08", 1), (US, "2025-01-11", "2025-01-15", 2)]
    assert observations(hub.read()) == expected
    assert observations(hub.read(last)) == expected[1:]


def test_an_oracle_gives_each_outcome_once_and_its_indicators_are_not_outcomes(hub):
    hub.write(
        "target-data/oracle-output.csv",
        "target,location,horizon,target_end_date,output_type,output_type_id,oracle_value\n"
        f"{TARGET},US,0,{ROUND},quantile,NA,79\n{TARGET},US,1,{ROUND},mean,NA,79\n"
        f"{TARGET},US,0,{ROUND},cdf,100,1\nchange,US,0,{ROUND},pmf,up,1\n",
    )
    data = hub.read()
    assert (observations(data), counts(data)) == ([(US, ROUND, None, 79)], {"indicator": 2})


def test_a_poorer_kind_of_file_only_fills_gaps(hub):
    hub.submit(rows())
    days = [after(ROUND, 7 * n) for n in range(3)]
    hub.write(SERIES, [outcome(1, days[0], "2025-01-08")])
    hub.write("target-data/oracle-output.csv", [outcome(2, day) for day in days[:2]])
    hub.write("target-data/hospital.csv", [outcome(3, day, target=None) for day in days])
    assert [value for *_, value in observations(hub.read())] == [1, 2, 3]


def test_a_hubs_own_files_are_matched_to_targets_by_name(hub):
    hub.submit(rows(location="01") + rows(location="01", target="wk inc flu prop ed visits"))
    for name, value in (("hospital-admissions", 5), ("ed-visits-prop", 0.1), ("deaths", 9)):
        text = f"date,location,location_name,value,weekly_rate\n{ROUND},1,Alabama,{value},77\n"
        hub.write(f"target-data/target-{name}.csv", text)
    data = hub.read()
    assert observations(data) == [
        (f"{TARGET}/01", ROUND, None, 5),
        ("wk inc flu prop ed visits/01", ROUND, None, 0.1),
    ]
    assert counts(data) == {"unknown_target": 1}


@pytest.mark.parametrize("name", ["time-series", "hospital-admissions"])
def test_a_file_that_could_be_about_either_target_is_not_guessed(hub, name):
    hub.submit(rows() + rows(target="wk inc rsv hosp"))
    hub.write(f"target-data/{name}.csv", [outcome(1, target=None)])
    data = hub.read()
    assert (observations(data), counts(data)) == ([], {"unknown_target": 1})


def test_the_only_file_is_taken_for_the_only_target_with_a_note(hub):
    hub.submit(rows())
    hub.write("target-data/latest.csv", [outcome(1, target=None)])
    data = hub.read()
    assert (observations(data), counts(data)) == ([(US, ROUND, None, 1)], {"assumed_target": 1})


def test_task_ids_tell_outcomes_apart_and_scenarios_share_them(hub):
    hub.submit([r for a in ("kid", "old") for s in "AB" for r in rows(age=a, scenario_id=s)])
    hub.write(SERIES, [outcome(1, age="kid", population=5), outcome(2, age="old", population=6)])
    data = hub.read()
    assert [name for name, *_ in observations(data)] == [name for name, *_ in tasks(data)]
    assert [value for *_, value in observations(data)] == [1, 1, 2, 2]


def test_bad_outcomes_are_counted_and_missing_ones_are_not(hub):
    bad = [outcome("<5", location="A"), outcome(1, "soon"), outcome("NA", location="B")]
    hub.write(SERIES, [outcome(1), *bad, outcome(1, location="C"), outcome(2, location="C")])
    data = hub.read()
    assert observations(data) == [(US, ROUND, None, 1)]
    assert counts(data) == {"invalid_observation": 2, "conflict": 1}


def test_forecasts_that_no_outcome_can_match_are_reported(hub):
    hub.submit(rows() + rows(location="Guam"))
    hub.write(SERIES, [outcome(1)])
    assert counts(hub.read()) == {"no_outcomes": 1}


@pytest.fixture
def older(tmp_path):
    hub = HubFolder(tmp_path / "older")
    (hub.root / "model-output").rmdir()
    for model, day, hospital_day in (("a-m", "2021-01-04", 2), ("b-m", "2021-01-03", 3)):
        hub.write(f"data-processed/{model}/metadata-{model}.txt", "team_name: x, y")
        hub.write(
            f"data-processed/{model}/{day}-{model}.csv",
            "forecast_date,target,target_end_date,location,type,quantile,value\n"
            f"{day},1 wk ahead inc death,2021-01-09,06,point,NA,5\n"
            f"{day},1 wk ahead inc death,2021-01-09,06,quantile,0.25,4\n"
            f"{day},1 wk ahead inc death,2021-01-09,06,quantile,0.75,6\n"
            f"{day},2 wk ahead cum death,2021-01-16,6,point,NA,50\n"
            f"{day},{hospital_day} day ahead inc hosp,2021-01-06,06,point,,9\n",
        )
    return hub


def test_an_older_hubs_targets_hold_their_horizons(older):
    data = older.read()
    assert tasks(data)[:3] == [
        ("day inc hosp/06", "2021-01-06", 2),
        ("wk cum death/06", "2021-01-16", 2),
        ("wk inc death/06", "2021-01-09", 1),
    ]
    assert [each.density.kind for each in data.events] == ["point", "point", "quantiles"] * 2
    assert counts(data) == {"poorer_output": 2}


def test_an_older_hubs_daily_truth_becomes_whole_weeks(older):
    days = "".join(f"2021-01-{day:02},06,California,{day}\n" for day in range(3, 12))
    for name in (
        "Incident Deaths",
        "Cumulative Deaths",
        "Incident Hospitalizations",
        "Incident Cases",
    ):
        older.write(f"data-truth/truth-{name}.csv", "date,location,location_name,value\n" + days)
    older.write("data-truth/nytimes/truth_nytimes-Incident Deaths.csv", "date,value\n2021-01-09,0")
    older.write("data-truth/zoltar-truth.csv", "timezero,unit,target,value\n2021-01-04,06,x,1")
    data = older.read()
    assert [(name, day, value) for name, day, _, value in observations(data)] == [
        *(("day inc hosp/06", f"2021-01-{day:02}", day) for day in range(3, 12)),
        ("wk cum death/06", "2021-01-09", 9),
        ("wk inc death/06", "2021-01-09", sum(range(3, 10))),
    ]
    assert counts(data) == {"poorer_output": 2, "partial_week": 2, "unknown_target": 1}
