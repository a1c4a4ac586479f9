"""Tables of forecasts."""

from datetime import UTC, datetime

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths


@pytest.fixture
def read(tmp_path):
    def read(columns, *rows):
        path = tmp_path / "forecasts.csv"
        path.write_text("\n".join([f"stream,agent,period,{columns}", *rows]), encoding="utf-8")
        return read_paths([path])

    return read


@pytest.fixture
def problems(read):
    def problems(*lines):
        with pytest.raises(InputError) as caught:
            read(*lines)
        return [str(problem).removeprefix("forecasts.csv") for problem in caught.value.problems]

    return problems


def densities(found):
    return [event.density.model_dump(exclude_none=True) for event in found.events]


def test_row_becomes_a_forecast_with_all_its_fields(read):
    found = read("horizon,issued_at,id,mean,sd", "gdp,a,2026Q4,0,2026-11-03T09:00:00Z,f1,0.6,0.3")
    assert found.events[0].model_dump() == {
        "type": "forecast",
        "id": None,  # tables number their rows alike, so this would make repeats of them
        "stream": "gdp",
        "variable": None,
        "agent": "a",
        "period": "2026Q4",
        "horizon": 0,
        "issued_at": datetime(2026, 11, 3, 9, tzinfo=UTC),
        "density": {"kind": "normal", "mean": 0.6, "sd": 0.3},
    }
    assert found.sources == ["forecasts.csv line 2"]
    assert [note.message for note in found.set_aside] == ["these columns are ignored: id"]


@pytest.mark.parametrize("empty", ["", "NA"])
def test_kinds_mix_by_leaving_cells_empty(read, empty):
    rows = ["s,a,1,1,2,_,_,_,_,_", "s,b,1,_,_,1,2,3,_,_", "s,c,1,_,_,_,_,_,_,7"]
    rows += ["s,d,1,_,_,_,_,_,0.5,8"]
    found = read("mean,sd,loc,scale,df,quantile,value", *(row.replace("_", empty) for row in rows))
    assert densities(found) == [
        {"kind": "normal", "mean": 1, "sd": 2},
        {"kind": "student_t", "loc": 1, "scale": 2, "df": 3},
        {"kind": "point", "value": 7},
        {"kind": "quantiles", "levels": [0.5], "values": [8]},
    ]


def test_quantiles_are_gathered_in_any_row_order(read):
    found = read("quantile,value", "s,b,1,0.9,4", "s,a,1,0.1,1", "s,b,1,0.1,3", "s,a,1,0.9,2")
    assert [(event.agent, event.density.values) for event in found.events] == [
        ("b", [3, 4]),
        ("a", [1, 2]),
    ]
    assert found.sources == ["forecasts.csv line 2", "forecasts.csv line 3"]


def test_horizon_and_issue_time_part_forecasts_but_spelling_does_not(read):
    found = read(
        "horizon,issued_at,quantile,value",
        "s,a,2015Q4,,,0.1,1",
        "s,a,2015-q4,1.0,,0.9,2",
        "s,a,2015Q4,2,,0.1,3",
        "s,a,2015Q4,2,2015-01-01,0.1,4",
    )
    assert [event.density.values for event in found.events] == [[1, 2], [3], [4]]


def test_samples_are_ordered_by_their_labels(read):
    found = read("sample,value", "s,a,1,10,1", "s,a,1,9,5", "s,a,1,0,3")
    assert densities(found) == [{"kind": "samples", "values": [3, 5, 1]}]


@pytest.mark.parametrize(("low", "high"), [("", ""), ("-Inf", "inf")])
def test_open_histogram_ends_are_null(read, low, high):
    rows = [f"s,a,1,0.3,{high},0.2", f"s,a,1,{low},0,0.3", f"s,a,1,0,{0.1 + 0.2},0.5"]
    density = read("lower,upper,probability", *rows).events[0].density
    assert (density.edges, density.probabilities) == ([None, 0, 0.3, None], [0.3, 0.5, 0.2])


def test_names_stay_text(read):
    event = read("value", "01,NA,2015,1").events[0]
    assert (event.stream, event.agent, event.period) == ("01", "NA", "2015")


def test_crossing_quantiles_are_set_aside_and_the_rest_is_read(read):
    found = read("quantile,value", "s,a,1,0.1,2", "s,a,1,0.9,1", "s,b,1,0.5,1")
    assert [event.agent for event in found.events] == ["b"]
    [problem] = found.set_aside
    assert (problem.kind, problem.source) == ("crossing", "forecasts.csv line 2")
    assert problem.message.startswith("quantile values cross")


def test_every_bad_row_is_listed_in_order_under_its_column(problems):
    assert problems("mean,sd", "s,a,1,0,-0.3", "s,a,2,0,1", "s,,3,x,1", "s,a,4,0,") == [
        " line 2: sd is -0.3; it must be above 0",
        " line 4: agent is empty",
        " line 4: mean is 'x'; it must be a number",
        " line 5: sd is empty",
    ]


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        (["quantile,value", "s,a,1,50,2", "s,a,1,0.1,1"], " line 2: quantile is 50.0; it must"),
        (["quantile,value", "s,a,1,0.1,1", "s,a,1,0.1,2"], " line 3: quantile 0.1 is twice"),
        (["quantile,value", "s,a,1,,1", "s,a,1,0.1,2", "s,a,1,0.9,3"], " line 2: quantile is em"),
        (["quantile,value", "s,a,1,0.1,1", "s,a,1,0.9,"], " line 3: value is empty"),
        (["id,value", "s,a,1,x,1", "s,a,1,y,2"], " line 3: only id, which is not"),
        (["lower,upper,probability", "s,a,1,0,1,.5", "s,a,1,2,3,.5"], " line 3: lower is 2, but"),
        (["lower,upper,probability", "s,a,1,1,0,1"], " line 2: upper is 0; it must be above"),
        (["lower,upper,probability", "s,a,1,0,1,.5"], " line 2: probability: they sum to 0.5"),
        (["lower,upper,probability", "s,a,1,0,1,.5", "s,a,1,1,2,x"], " line 3: probability is 'x'"),
        (["mean,sd,value", "s,a,1,0,1,2"], " line 2: mean, sd, value are all filled"),
        (["horizon,value", "s,a,1,1.5,1"], " line 2: horizon is 1.5; it must be a whole number"),
        (["place,value", "s,a,1,north,1", "s,a,1,south,2"], " line 3: only place, which is not"),
        (["mean", "s,a,1,1"], ": a table of forecasts needs the columns (mean, sd) or"),
    ],
)
def test_one_fault_gives_one_message_at_its_row(problems, lines, start):
    [message] = problems(*lines)
    assert message.startswith(start)


def test_unknown_columns_are_noted_once(read):
    found = read("mean,sd,Notes,lower", "s,a,1,0,1,x,-2", "s,a,2,0,1,y,-2")
    assert len(found.events) == 2
    assert list(map(str, found.set_aside)) == [
        "forecasts.csv: these columns are ignored: Notes, lower"
    ]
