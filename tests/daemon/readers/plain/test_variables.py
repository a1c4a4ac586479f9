"""The `variable` column, and events of several variables."""

import pandas as pd
import pytest

from densecast.config import limits
from densecast.config.errors import InputError
from densecast.daemon.readers import read_frame, read_paths

SAMPLES = "stream,agent,period,variable,sample,value"
OBSERVATIONS = "stream,period,variable,value"


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        path = tmp_path / "data.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_paths([path])

    return read


def test_each_variable_has_a_forecast_of_its_own(read):
    rows = ["s,a,1,x,0.1,1", "s,a,1,y,0.1,5", "s,a,1,x,0.9,2", "s,a,1,y,0.9,6"]
    found = read("stream,agent,period,variable,quantile,value", *rows)
    assert [(e.variable, e.density.values) for e in found.events] == [("x", [1, 2]), ("y", [5, 6])]


def test_each_variable_has_an_observation_of_its_own(read):
    found = read(f"{OBSERVATIONS},unit", "s,1,x,1,%", "s,1,y,,%", "s,1,01,3,$")
    assert [event.values for event in found.events] == [{"x": 1}, {"01": 3}]


@pytest.mark.parametrize("cell", ["", "value", "NA"])
def test_stream_that_names_no_variable_is_univariate(read, cell):
    found = read(OBSERVATIONS, f"s,1,{cell},1", "t,1,x,2")
    assert [event.variable for event in found.events] == [None, "x"]


def test_na_is_a_name_among_other_variables(read):
    found = read(OBSERVATIONS, "s,1,NA,1", "s,1,EU,2")
    assert [event.variable for event in found.events] == ["NA", "EU"]


def test_frame_may_leave_the_variable_empty():
    frame = pd.DataFrame({"stream": ["s", "t"], "period": 1, "variable": [None, "x"], "value": 1.0})
    assert [event.variable for event in read_frame(frame, "data").events] == [None, "x"]


def test_samples_with_the_same_labels_are_joined_by_label(read):
    rows = ["s,a,1,y,10,4", "s,b,1,x,9,7", "s,a,1,x,9,1", "s,a,1,x,10,3", "s,a,1,y,9,2"]
    found = read(SAMPLES, *rows)
    joint, alone = found.events
    assert (joint.variable, joint.density.variables) == (None, ["x", "y"])
    assert joint.density.values == [[1, 2], [3, 4]]
    assert (alone.variable, alone.density.values) == ("x", [7])
    assert found.sources == ["data.csv line 2", "data.csv line 3"]


@pytest.mark.parametrize("last", ["s,a,1,z,2,0", "s,a,1,y,2,0"])
def test_samples_stay_apart_unless_every_variable_has_the_same_labels(read, last):
    found = read(SAMPLES, "s,a,1,x,1,0", "s,a,1,y,1,0", last)
    assert all(event.variable for event in found.events)
    assert sum(len(event.density.values) for event in found.events) == 3


def test_samples_of_different_horizons_stay_apart(read):
    found = read(f"{SAMPLES},horizon", "s,a,1,x,1,0,1", "s,a,1,y,1,0,2")
    assert [event.variable for event in found.events] == ["x", "y"]


def test_variable_of_another_kind_stays_out_of_the_joint_samples(read):
    found = read(SAMPLES, "s,a,1,z,,5", "s,a,1,x,1,0", "s,a,1,y,1,0")
    assert [event.variables for event in found.events] == [["z"], ["x", "y"]]


def test_samples_of_too_many_variables_stay_apart_with_a_note(read):
    found = read(SAMPLES, *(f"s,a,1,x{i},1,0" for i in range(limits.VARIABLES + 1)))
    assert len(found.events) == limits.VARIABLES + 1
    assert [problem.kind for problem in found.set_aside] == ["independent_samples"]


@pytest.mark.parametrize(
    ("rows", "start"),
    [
        (["x,1,0", "x,2,0", "y,1,1e200", "y,2,0"], "line 4: value is 1e+200"),
        (["x,1,0", "x,2,1e200", "y,1,0", "y,2,0"], "line 3: value is 1e+200"),
        (["x,1,0", "y,1,0", "y,1,2"], "line 4: sample 1 is twice"),
        (["x,1,0", "y" * 300 + ",1,0"], "line 3: variable"),
    ],
)
def test_fault_in_joint_samples_gives_one_message_at_its_row(read, rows, start):
    with pytest.raises(InputError) as caught:
        read(SAMPLES, *(f"s,a,1,{row}" for row in rows))
    [problem] = caught.value.problems
    assert str(problem).startswith(f"data.csv {start}")


def test_fault_in_a_whole_forecast_names_its_variable(read):
    rows = ["s,a,1,x,0,1,0.1", "s,a,1,x,1,2,0.1"]
    with pytest.raises(InputError, match="a's forecast of x in s for 1"):
        read("stream,agent,period,variable,lower,upper,probability", *rows)


def test_joint_events_of_the_macro_study_are_read(datasets):
    found = read_paths([datasets / "us-macro-agents" / "joint.jsonl"])
    assert {(e.type, len(e.variables)) for e in found.events} == {
        ("forecast", 6),
        ("observation", 6),
    }
    assert found.set_aside == []
