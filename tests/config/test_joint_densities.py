import pytest
from feeds import forecast, observation

from densecast.config import InputError
from densecast.config.events import EVENT, parse_event

XY = {"variables": ["y", "x"]}
NORMAL = {"kind": "normal", "mean": [1, 2], "cov": [[1e12, 0.5], [0.5, 1e-12]]}


@pytest.mark.parametrize(
    "density",
    [
        NORMAL | XY,
        {"kind": "student_t", "loc": [0, 0], "scale_matrix": [[1, 0], [0, 1]], "df": 0.5} | XY,
        {"kind": "samples", "values": [[1, 2], [3, 4]], "weights": [1, 3]} | XY,
        {"kind": "point", "value": [1, 2]} | XY,
        {"kind": "mixture", "weights": [1], "components": [NORMAL]} | XY,
        {"kind": "mixture", "weights": [1], "components": [NORMAL | XY]},
    ],
)
def test_each_joint_form_is_read_and_survives_json(density):
    event = parse_event(forecast("a", 1, density=density))
    assert event.variables == ["y", "x"]
    assert EVENT.validate_json(event.model_dump_json()) == event


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "density.cov", "not positive definite"),
        ({"cov": [[1, 1], [1, 1]]}, "density.cov", "not positive definite"),
        ({"cov": [[0, 0], [0, 1]]}, "density.cov", "diagonal must be above 0"),
        ({"cov": [[1, 0.5], [0.4, 1]]}, "density.cov", "not symmetric"),
        ({"cov": [[1, 0], [0]]}, "density.cov", "square"),
        ({"mean": [1]}, "density.mean", "2 variables but 1 entries"),
        ({"mean": [1, "2"]}, "density.mean.1", "must be a number"),
        ({"variables": ["x", "x"]}, "density.variables", "'x' is named twice"),
        ({"kind": "quantiles"}, "density.kind", "must be one of"),
    ],
)
def test_a_bad_joint_density_is_refused_by_its_field(change, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        parse_event(forecast("a", 1, density=NORMAL | XY | change))
    assert [problem.field for problem in refusal.value.problems] == [field]


def test_an_observation_names_its_variables_in_either_way():
    assert parse_event(observation(1, {"y": 1, "z": None, "x": 2})).values == {"x": 2, "y": 1}
    assert parse_event(observation(1, 3, variable="x")).values == {"x": 3}
    assert parse_event(observation(1, 3)).variables is None


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (observation(1, {"x": None}), "at least one variable"),
        (observation(1, {"x": "1"}), "value.x is '1'; it must be a number"),
        (observation(1, {"x": 1}, variable="x"), "variable is only for"),
        (forecast("a", 1, density=NORMAL | XY, variable="x"), "variable is only for"),
    ],
)
def test_variables_that_make_no_sense_are_refused(event, words):
    with pytest.raises(InputError, match=words):
        parse_event(event)
