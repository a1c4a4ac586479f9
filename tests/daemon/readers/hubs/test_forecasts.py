"""Submissions: their output types, their task ids, and what is set aside."""

import gzip
import random
from datetime import UTC, datetime

import pytest
from hub_files import (
    QUANTILES,
    ROUND,
    TARGET,
    after,
    counts,
    forecasts,
    model_task,
    outcome,
    rows,
    tasks,
    to_parquet,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.config import InputError
from densecast.daemon.readers.hubs import submissions
from densecast.daemon.readers.hubs.stream_names import stream_name, task_ids


def density(hub, content):
    hub.submit(content)
    [forecast] = hub.read().events
    return forecast.density.model_dump(exclude_none=True)


def test_a_task_is_a_forecast_issued_at_the_end_of_its_round(hub):
    hub.submit(rows())
    data = hub.read()
    [forecast] = data.events
    assert tasks(data) == [(f"{TARGET}/US", "2025-01-11", 1)]
    assert forecast.agent == "a-m"
    assert forecast.issued_at == datetime(2025, 1, 4, 23, 59, 59, 999999, UTC)
    assert dict(zip(forecast.density.levels, forecast.density.values, strict=True)) == QUANTILES
    assert (data.sources, data.set_aside) == ([f"model-output/a-m/{ROUND}-a-m.csv"], [])


@pytest.mark.parametrize(
    ("kind", "output", "expected"),
    [
        ("quantile", {0.35000000000000003: 2, 0: 1, 1: 3}, {"levels": [0, 0.35, 1]}),
        ("quantile", {0.25: 1 + 1e-9, 0.5: 1, 0.75: 2}, {"values": [1, 1 + 1e-9, 2]}),
        ("sample", {"s1": 4, "s2": 2, "s3": 4}, {"kind": "samples", "values": [4, 2, 4]}),
        ("mean", {"NA": 7}, {"kind": "point", "value": 7}),
        ("Median", {"": 6}, {"kind": "point", "value": 6}),
        (
            "cdf",
            {10: 0.75, 2: 0.25, 5: 0.5},
            {"edges": [None, 2, 5, 10, None], "probabilities": [0.25] * 4},
        ),
        ("cdf", {0: 0, 1: 0.25, 2: 1}, {"edges": [0, 1, 2], "probabilities": [0.25, 0.75]}),
        ("pmf", {10: 0.699, 2: 0.3}, {"values": [2, 10], "weights": [0.3, 0.699]}),
        (
            "pmf",
            {"[5,Inf)": 0.1, "[0,5)": 0.9},
            {"edges": [0, 5, None], "probabilities": [0.9, 0.1]},
        ),
    ],
)
def test_each_output_type_gives_its_density(hub, kind, output, expected):
    assert density(hub, rows(output, kind)).items() >= expected.items()


@pytest.mark.parametrize(
    ("bad", "reason", "detail"),
    [
        (rows({0.25: 5, 0.75: 4}), "crossing", "5 at level 0.25, 4 at 0.75"),
        (rows({1: 1, 2: "NaN", 3: 3}, "sample"), "invalid_forecast", "value number 2 is not"),
        (rows({0.25: 1, 0.5: "NA"}), "invalid_forecast", "value number 2 is not"),
        (rows({0.25: 1, 0.5: "many"}), "invalid_forecast", "finite number"),
        (rows({25: 1, 50: 2}), "invalid_forecast", "at most 1"),
        (rows() + rows({0.5: 9}), "invalid_forecast", "0.5 twice"),
        (rows({1: 0.5, 2: 0.4}, "pmf"), "invalid_forecast", "sum to 0.9"),
        (rows({1: 0.5, 2: 0.4}, "cdf"), "invalid_forecast", "falls"),
        (rows({"up": 0.5, "down": 0.5}, "pmf"), "categorical", TARGET),
        (rows({"": 1}, "mode"), "unknown_output", "'mode'"),
        (rows(horizon=None, target_end_date="NA"), "no_period", TARGET),
        (rows(target_end_date="soon"), "bad_task", "'soon'"),
        (rows(horizon=1.5, target_end_date=ROUND), "bad_task", "'1.5'"),
        (rows(horizon=2, target_end_date="2025-01-11"), "wrong_horizon", "horizon 2 from"),
        (rows(target_end_date="2025-01-12"), "wrong_horizon", "to 2025-01-12"),
        (rows(start="2024-12-28"), "wrong_round", "2024-12-28"),
    ],
)
def test_a_bad_task_is_set_aside_and_the_rest_of_its_file_is_read(hub, bad, reason, detail):
    hub.submit(rows(location="01") + bad)
    data = hub.read()
    assert tasks(data) == [(f"{TARGET}/01", "2025-01-11", 1)]
    assert counts(data) == {reason: 1}
    assert detail in data.set_aside[0].message


def samples_read(hub, outputs, columns=None):
    """`outputs` has the samples of each horizon."""
    tables = (rows(each, "sample", horizon=horizon) for horizon, each in enumerate(outputs))
    table = [row for each in tables for row in each]
    for start in (ROUND, after(ROUND, 7)):  # two files, so that they are read together
        moved = {"reference_date": start}
        own = [r | moved | {"target_end_date": after(start, 7 * r["horizon"])} for r in table]
        path = hub.submit(own, start=start)
        if columns:
            to_parquet(path, columns=columns)
    found = [list(each.density.values) for each in hub.read().events]
    assert found[: len(outputs)] == found[len(outputs) :]
    return found[: len(outputs)]


@pytest.mark.parametrize(
    ("prefix", "columns"),
    [
        ("s", None),
        ("", None),
        ("", "*"),
        ("", "* REPLACE (output_type_id::DOUBLE AS output_type_id, value::DOUBLE AS value)"),
    ],
)
def test_samples_with_one_id_are_one_path_whatever_the_order_of_rows(hub, prefix, columns):
    orders = [2, 3, 1], [1, 2, 3], [3, 2, 1]
    outputs = [{f"{prefix}{n}": 10 * h + n for n in order} for h, order in enumerate(orders)]
    assert samples_read(hub, outputs, columns) == [[2, 3, 1], [12, 13, 11], [22, 23, 21]]


def test_samples_whose_ids_differ_between_horizons_are_sorted_as_they_are_no_paths(hub):
    outputs = [{"a": 2, "b": 3, "c": 1}, {"d": 6, "e": 4, "f": 5}]
    assert samples_read(hub, outputs) == [[1, 2, 3], [4, 5, 6]]


def test_the_richest_valid_output_is_used_and_the_others_are_counted(hub):
    poorer = {"mean": {"NA": 3}, "sample": dict(enumerate(range(9)))}
    hub.submit(
        [
            row
            for place, quantiles in (("A", QUANTILES), ("B", QUANTILES | {0.9: 0}), ("C", {0.5: 3}))
            for kind, output in (poorer | {"quantile": quantiles}).items()
            for row in rows(output, kind, location=place)
        ]
    )
    data = hub.read()
    assert [each.density.kind for each in data.events] == ["quantiles", "samples", "samples"]
    assert counts(data) == {"poorer_output": 5, "crossing": 1}


def test_numbered_categories_are_not_read_as_numbers(hub):
    hub.configure(model_task(), model_task(target=["level"], metadata={"target_type": "ordinal"}))
    hub.submit(rows() + rows({1: 0.5, 2: 0.5}, "pmf", target="level"))
    assert counts(hub.read()) == {"categorical": 1}


def test_a_reason_takes_one_line_however_many_files_have_it(hub):
    for model in "abc":
        crossed = [row for place in "XY" for row in rows({0.1: 2, 0.9: 1}, location=place)]
        hub.submit(rows() + crossed, model)
    [problem] = hub.read().set_aside
    assert str(problem).startswith(
        f"model-output/a/{ROUND}-a.csv: 6 forecasts, here and in 2 more files: the quantiles cross"
    )


def test_broken_files_stop_no_other(hub):
    for week in range(4):
        start = after(ROUND, 7 * week)
        to_parquet(hub.submit(rows(start=start), "a", start))
        hub.submit(rows(start=start), "b", start)
    hub.submit(b"PAR1 cut short", "a", after(ROUND, 7), ".parquet")
    hub.submit(hub.submit(rows(), "b").read_text() + '"unclosed', "b")
    hub.submit("version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "c")
    hub.submit("x,y\n1,2\n", "d")
    hub.submit(b"ARROW1", "e", suffix=".arrow")
    hub.submit("", "f")
    hub.write("model-output/a/old/copy.csv", rows())
    hub.write("hub-config/tasks.json", "{")
    data = hub.read()
    assert [each.agent for each in data.events] == [*"aaabbb"]
    expected = {"unreadable_file": 5, "empty_file": 1, "misplaced_file": 1, "bad_config": 1}
    assert counts(data) == expected


def test_a_hub_with_nothing_usable_says_why(hub):
    hub.submit(rows({"up": 1}, "pmf"))
    with pytest.raises(InputError, match="the target is not a number"):
        hub.read()


def _reversed(text):
    header, *lines = (",".join(line.split(",")[::-1]) for line in text.splitlines())
    return "\n".join([header, *lines[::-1]])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", ", "),
        lambda text: text.replace(",", "\t"),
        lambda text: "Our forecasts\n\n" + text + ",,,,,,,\n",
        lambda text: text.replace("output_type", "Output Type").replace(",1,", ",1.0,"),
        lambda text: text.replace("2025-01-04", "1/4/2025").replace("2025-01-11", "1/11/2025"),
        lambda text: text.replace("2025-01-04", "04/01/2025").replace("2025-01-11", "11/01/2025"),
        lambda text: text.replace("2025-01-11", "2025-01-11 00:00:00"),
        lambda text: "".join(f"{n or ''},{x}" for n, x in enumerate(text.splitlines(True))),
        _reversed,
    ],
)
def test_a_file_that_is_saved_another_way_reads_the_same(hub, resave):
    path = hub.submit(rows({0.025: 1.5, 0.5: 1234.5}) + rows(location="01"))
    clean = hub.read()
    hub.submit(resave(path.read_text()))
    assert hub.read() == clean


@pytest.mark.parametrize(
    "columns",
    [
        "*",
        "COLUMNS(*)::VARCHAR",
        "* REPLACE (output_type_id::FLOAT AS output_type_id, value::FLOAT AS value)",
        "* REPLACE (reference_date::TIMESTAMP AS reference_date, horizon::DOUBLE AS horizon)",
        "* REPLACE ((target_end_date || ' 00:00:00+00')::TIMESTAMPTZ AS target_end_date)",
        "*, 'a-m' AS model_id, row_number() OVER () AS __index_level_0__",
    ],
)
def test_parquet_of_any_types_reads_as_csv_does(hub, columns):
    path = hub.submit(rows({0.025: 1.1, 0.5: 2.2}))
    clean = hub.read().events
    to_parquet(path, ".gz.parquet", columns)
    assert hub.read().events == clean


def test_a_gzipped_file_is_read(hub):
    path = hub.submit(rows())
    hub.submit(gzip.compress(path.read_bytes()), suffix=".csv.gz")
    first, second = hub.read().events
    assert first == second


def test_files_that_are_read_together_keep_their_own_columns(hub):
    swapped = "* EXCLUDE (value, output_type_id), value, output_type_id"
    for week, columns in enumerate(["*", "*", swapped, "* REPLACE (value / 10 AS value)"]):
        start = after(ROUND, 7 * week)
        to_parquet(hub.submit(rows(start=start), start=start), columns=columns)
    assert [each.density.values[0] for each in hub.read().events] == [1, 1, 1, 0.1]


def test_a_place_keeps_its_zero_and_namibia_is_a_place(hub):
    for model, place in zip("abcd", ["1", "01", "US", "NA"], strict=True):
        hub.submit(rows(location=place), model)
    to_parquet(hub.submit(rows(location=1), "e"), columns="* REPLACE (1.0::DOUBLE AS location)")
    places = [each.stream.rpartition("/")[2] for each in hub.read().events]
    assert places == ["01", "01", "US", "NA", "01"]


def test_a_zero_that_only_a_later_file_shows_is_kept(hub):
    for week, place in enumerate(["1", "01", "1"]):
        hub.submit(rows(start=after(ROUND, 7 * week), location=place), start=after(ROUND, 7 * week))
    assert {each.stream for each in hub.read().events} == {f"{TARGET}/01"}


def test_a_task_id_in_another_letter_case_is_the_same(hub):
    first, *rest = rows()
    hub.submit([first | {"target": TARGET.upper(), "location": "us"}, *rest])
    [forecast] = hub.read().events
    assert (forecast.stream, forecast.density.values) == (f"{TARGET}/US", [1, 2, 3, 4, 5])


def test_places_that_never_have_a_zero_get_none(hub):
    hub.submit(rows(location="1") + rows(location="10"))
    assert [each.stream for each in hub.read().events] == [f"{TARGET}/1", f"{TARGET}/10"]


def test_other_task_ids_go_between_target_and_location(hub):
    hub.submit(rows(age_group="0/17") + rows(age_group="65+") + rows(age_group="NA"))
    assert {each.stream for each in hub.read().events} == {
        f"{TARGET}/age_group=0%2F17/US",
        f"{TARGET}/age_group=65+/US",
        f"{TARGET}/US",
    }


def test_a_column_that_the_hub_does_not_have_is_ignored_only_if_it_splits_nothing(hub):
    hub.configure(model_task())
    hub.submit(rows(note="x"), "a")
    hub.submit(rows(note="x") + rows(note="y"), "b")
    data = hub.read()
    assert (tasks(data), counts(data)) == (
        [(f"{TARGET}/US", "2025-01-11", 1)],
        {"unreadable_file": 1},
    )


_CELLS = st.lists(st.sampled_from(["/", "%", "2F", "25", "=", "a", "..", "3D"]), min_size=1)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(["location", "age", "sex"]), _CELLS.map("".join)))
def test_a_stream_name_gives_back_its_task_ids(ids):
    assert task_ids(stream_name(ids | {"target": "=1+1"})) == ids | {"target": "=1+1"}


@pytest.mark.parametrize(
    ("target", "unit", "spacing", "period"),
    [
        ("wk cases", None, None, "2025-01-18"),
        ("wk cases", "day", None, "2025-01-06"),
        ("cases", "month", None, "2025-03-04"),
        ("cases", None, 7, "2025-01-18"),
        ("cases", None, 1, "2025-01-06"),
    ],
)
def test_a_horizon_and_a_target_date_each_give_the_other(hub, target, unit, spacing, period):
    if unit:
        hub.configure(model_task(target=[target], metadata={"time_unit": unit}))
    if spacing:
        days = [after(ROUND, -spacing * n) for n in range(3)]
        hub.write("target-data/time-series.csv", [outcome(1, day, target=target) for day in days])
    hub.submit(rows(target=target, horizon=2, target_end_date=None), "a")
    hub.submit(rows(target=target, horizon=None, target_end_date=period), "b")
    assert tasks(hub.read()) == [(f"{target}/US", period, 2)] * 2


def test_a_horizon_of_no_known_unit_is_not_guessed(hub):
    hub.submit(rows(target="cases", target_end_date=None), "a")
    hub.submit(rows(), "b")
    assert counts(hub.read()) == {"no_time_unit": 1}


def test_the_file_name_gives_a_round_that_no_column_does(hub):
    hub.submit(rows(reference_date=None))
    assert forecasts(hub.read())[0].issued_at.date().isoformat() == ROUND


def test_a_hub_may_count_its_horizons_from_another_day(hub):
    def submit(model, first):
        tasks = [rows(horizon=h, target_end_date=after(first, 7 * h - 7)) for h in (1, 2)]
        hub.submit(tasks[0] + tasks[1], model)

    submit("a", after(ROUND, -3)), submit("b", after(ROUND, -3)), submit("c", after(ROUND, 4))
    data = hub.read()
    assert [each.agent for each in data.events] == [*"aabb"]
    assert counts(data) == {"shifted_horizon": 4, "wrong_horizon": 2}


def _shuffled(table):
    return random.Random(0).sample(table, len(table))


@pytest.mark.parametrize(
    ("change", "in_runs"),
    [
        (lambda table: table, True),
        (lambda table: table[::-1], True),
        (lambda table: [table[0] | {"value": None}, *table[1:]], True),
        (lambda table: [table[0] | {"value": 9}, *table[1:]], True),
        (lambda table: [*table[1:], table[0]], False),
        (lambda table: [*table, *table[:5]], False),
        (lambda table: [table[0] | {"horizon": None}, *table[1:]], False),
        (_shuffled, False),
    ],
)
def test_parquet_read_by_its_runs_gives_what_grouping_does(hub, monkeypatch, change, in_runs):
    for start in (ROUND, after(ROUND, 7), after(ROUND, 14)):
        tasks = [(horizon, place) for horizon in (-1, 2) for place in ("US", "01", "Zoë")]
        table = [row for h, place in tasks for row in rows(start=start, horizon=h, location=place)]
        path = hub.submit(change(table), start=start)
        to_parquet(path, columns="* REPLACE (value::DOUBLE AS value)")
    found, real = [], submissions.fetch_runs
    monkeypatch.setattr(submissions, "fetch_runs", lambda *a: found.append(real(*a)) or found[-1])
    quick = hub.read()
    assert any(found) == in_runs
    monkeypatch.setattr(submissions, "fetch_runs", lambda *_: None)
    grouped = hub.read()
    assert (quick.events, quick.set_aside) == (grouped.events, grouped.set_aside)
    assert quick.events or quick.set_aside
