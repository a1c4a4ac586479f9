"""JSON in files and in request bodies."""

import json

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import decode_events, read_paths

EVENT = {"type": "observation", "stream": "a\N{LINE SEPARATOR}b", "period": 2015, "value": 1}
LINE = json.dumps(EVENT, ensure_ascii=False)


@pytest.fixture
def read(tmp_path):
    def read(text, name="data.json"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_paths([tmp_path / name])

    return read


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (LINE, 1),
        (json.dumps(EVENT, indent=2), 1),
        (json.dumps([EVENT, EVENT], indent=2), 2),
        (f"\ufeff{LINE}\r\n\r\n{LINE}\r\n", 2),
        ("[]", 0),
    ],
)
def test_body_is_an_object_an_array_or_lines(text, count):
    assert decode_events(text.encode()) == [EVENT] * count


@pytest.mark.parametrize(
    ("body", "positions", "message"),
    [
        (b" \n", [0], "empty"),
        (b'{"a":\n\n{}\n{oops}\n', [0, 2], "not valid JSON"),
        (b'[{}, {}, {"a": }]', [2], "not valid JSON"),
        (b'{\n"a": 1,\n2}', [0], "line 3"),
        (b'{}\n{"a": "\xff"}', [1], "not UTF-8"),
        (b"[" * 100_000, [0], "nested too deeply"),
        (b'{"a": ' + b"1" * 5000 + b"}", [0], "too many digits"),
    ],
    ids=["empty", "lines", "array", "object", "encoding", "depth", "digits"],
)
def test_bad_body_names_the_position_of_each_fault(body, positions, message):
    with pytest.raises(InputError, match=message) as caught:
        decode_events(body)
    assert [problem.position for problem in caught.value.problems] == positions


def test_sources_are_lines_or_places_in_the_array(read):
    assert read(f"{LINE}\n\n{LINE}", "a.ndjson").sources == ["a.ndjson line 1", "a.ndjson line 3"]
    assert read(f"[{LINE},{LINE}]").sources == ["data.json event 1", "data.json event 2"]


def test_number_is_an_integer_period_in_an_event_and_text_in_a_table(read):
    assert read(LINE).events[0].period == 2015
    assert read('[{"stream": "a", "period": 2015, "value": 1}]').events[0].period == "2015"


def test_flat_rows_are_gathered_like_any_table(read):
    key = {"stream": "s", "agent": "a", "period": "2015Q1"}
    rows = [{**key, "quantile": 0.9, "value": 2}, {**key, "quantile": 0.1, "value": 1, "id": None}]
    assert [event.density.values for event in read(json.dumps(rows)).events] == [[1, 2]]


def test_bad_json_and_bad_events_are_reported_together(read):
    with pytest.raises(InputError) as caught:
        read(f'{LINE}\n{{"type"\n{{"type": "nowcast"}}', "a.jsonl")
    assert [problem.source for problem in caught.value.problems] == [
        "a.jsonl line 2",
        "a.jsonl line 3",
    ]


def test_event_whose_quantiles_cross_is_set_aside(read):
    density = {"kind": "quantiles", "levels": [0.1, 0.9], "values": [2, 1]}
    crossed = {"type": "forecast", "stream": "s", "agent": "a", "period": 1, "density": density}
    found = read(json.dumps([crossed, EVENT]))
    assert found.sources == ["data.json event 2"]
    assert [problem.source for problem in found.set_aside] == ["data.json event 1"]


ROWS = [{"date": "2015", "value": "."}, {"date": "2016", "value": "1.5"}]


@pytest.mark.parametrize(
    "document",
    [
        {"count": 2, "series": "gdp", "observations": ROWS},
        {"stream": ["gdp", "gdp"], "date": [2015, 2016], "value": [None, 1.5]},
        {"events": [{**EVENT, "stream": "gdp", "period": "2016", "value": 1.5}]},
    ],
)
def test_object_may_hold_the_rows_or_the_columns(read, document):
    [event] = read(json.dumps(document)).events
    assert (event.stream, event.period, event.value) == ("gdp", "2016", 1.5)
