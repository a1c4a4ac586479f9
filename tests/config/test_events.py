import pytest

from densecast.config import InputError, parse_events
from densecast.config.events import EVENT, parse_event

POINT = {"kind": "point", "value": 1}
FORECAST = {"type": "forecast", "stream": "gdp", "agent": "a", "period": "2026Q4", "density": POINT}
OBSERVATION = {"type": "observation", "stream": "gdp", "period": 7, "value": 0.4}


def forecast(kind, **fields):
    return FORECAST | {"density": {"kind": kind, **fields}}


def nested(depth):
    return (
        {"kind": "mixture", "weights": [1], "components": [nested(depth - 1)]} if depth else POINT
    )


VALID = [
    OBSERVATION | {"as_of": "2027-01-28", "id": "x"},
    FORECAST | {"horizon": -1, "issued_at": "2026-11-03T09:00:00Z", "density": nested(2)},
    forecast("normal", mean=0, sd=1),
    forecast("student_t", loc=0, scale=1, df=0.1),
    forecast("samples", values=[1, 2], weights=[0, 3]),
    forecast("quantiles", levels=[0, 1], values=[1, 2]),
    forecast("histogram", edges=[None, 0, 1], probabilities=[0.5, 0.499]),
]


@pytest.mark.parametrize("raw", VALID)
def test_event_survives_a_round_trip_through_json(raw):
    event = parse_event(raw)
    assert EVENT.validate_json(EVENT.dump_json(event)) == event


def test_horizon_defaults_to_one():
    assert parse_event(FORECAST).horizon == 1


def test_whole_numbers_may_be_written_as_floats_and_ids_as_numbers():
    event = parse_event(FORECAST | {"period": 7.0, "horizon": 2.0, "id": 12})
    assert repr((event.period, event.horizon, event.id)) == "(7, 2, '12')"


def test_quantiles_are_sorted_and_freed_of_rounding():
    raw = forecast("quantiles", levels=[0.9, 0.35000000000000003, 0.1], values=[5, 1, 1 + 1e-9])
    density = parse_event(raw).density
    assert (density.levels, density.values) == ([0.1, 0.35, 0.9], [1, 1 + 1e-9, 5])
    assert raw["density"]["values"] == [5, 1, 1 + 1e-9]


@pytest.mark.parametrize(
    ("raw", "field", "cause"),
    [
        (5, None, "it must be an object"),
        ({}, "type", "is missing"),
        (FORECAST | {"type": "guess"}, "type", "it must be one of 'forecast', 'observation'"),
        (FORECAST | {"horizn": 1}, "horizn", "is not a known field"),
        (FORECAST | {"horizon": 1.5}, "horizon", "is 1.5; it must be a whole number"),
        (FORECAST | {"agent": " "}, "agent", "cannot be empty"),
        (FORECAST | {"stream": "a\nb"}, "stream", "control characters"),
        (FORECAST | {"period": "2026Q5"}, "period", "'2026Q5' is not a period"),
        (FORECAST | {"period": True}, "period", "True is not a period"),
        (OBSERVATION | {"as_of": "soon"}, "as_of", "'soon' is not a time"),
        (OBSERVATION | {"value": "1"}, "value", "it must be a number"),
        (OBSERVATION | {"value": 1e101}, "value", "it must be at most 1e+100"),
        (forecast("gamma"), "density.kind", "is 'gamma'; it must be one of"),
        (forecast("normal", mean=0, sd=-0.3), "density.sd", "is -0.3; it must be above 0"),
        (forecast("point", value=1, samples=[]), "density.samples", "is not a known field"),
        (forecast("samples", values=3), "density.values", "is 3; it must be a list"),
        (forecast("samples", values=[1, float("nan")]), "density.values.1", "a finite number"),
        (forecast("samples", values=[1], weights=[0]), "density", "weights are all 0"),
        (forecast("samples", values=[1], weights=[1, 1]), "density", "1 values but 2 weights"),
        (forecast("quantiles", levels=[0.5, 0.5], values=[1, 2]), "density", "0.5 twice"),
        (forecast("quantiles", levels=[0.5], values=[]), "density", "1 levels but 0 values"),
        (
            forecast("quantiles", levels=[0.25, 0.75], values=[5, 4]),
            "density",
            "cross: 5 at level 0.25, 4 at 0.75",
        ),
        (forecast("histogram", edges=[0, 1], probabilities=[0.9]), "density.probabilities", "0.9"),
        (forecast("histogram", edges=[1, 0], probabilities=[1]), "density.edges", "must rise"),
        (forecast("histogram", edges=[0, None], probabilities=[1]), "density.edges", "two edges"),
        (
            forecast("histogram", edges=[0, None, 1], probabilities=[1, 0]),
            "density.edges",
            "only the first and the last",
        ),
        (
            forecast("mixture", weights=[1], components=[{"kind": "point"}]),
            "density.components.0.value",
            "is missing",
        ),
        (FORECAST | {"density": nested(5)}, "density", "at most 4 deep"),
    ],
)
def test_bad_event_is_refused_by_position_field_and_cause(raw, field, cause):
    with pytest.raises(InputError) as caught:
        parse_events([OBSERVATION, raw])
    assert [(problem.position, problem.field) for problem in caught.value.problems] == [(1, field)]
    assert str(caught.value).startswith(f"event 1: {field or ''}")
    assert cause in str(caught.value)


def replacements(value, junk):
    """Copies of a JSON value, each with one part replaced."""
    yield junk
    if isinstance(value, dict):
        for key, part in value.items():
            yield from (value | {key: other} for other in replacements(part, junk))
    if isinstance(value, list):
        yield from ([other, *value[1:]] for other in replacements(value[0], junk))


@pytest.mark.parametrize(
    "junk",
    [True, "", "\ud800", [[]], {"\ud800": 1}, float("inf"), 10**400],
    ids=lambda x: f"{x!a:.9}",
)
def test_junk_anywhere_gives_a_printable_input_error(junk):
    for raw in (raw for valid in VALID for raw in replacements(valid, junk)):
        with pytest.raises(InputError) as caught:
            parse_events([raw])
        assert str(caught.value).encode().startswith(b"event 0: ")


def test_long_list_of_problems_is_cut_short():
    with pytest.raises(InputError, match=r"event 19: type is missing\nand 5 more$") as caught:
        parse_events([{}] * 25)
    assert len(caught.value.problems) == 25
