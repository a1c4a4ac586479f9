"""Tables in local time, on the days when the clocks change."""

import pandas as pd
import pytest

from densecast.config import InputError
from densecast.config.times import spell_time
from densecast.daemon.readers import read_frame_columns, read_paths

AUTUMN = [f"2022-10-30 {hour:02}:00" for hour in (1, 2, 2, 3)]
IN_UTC = ["2022-10-29T23:00:00Z", *(f"2022-10-30T0{hour}:00:00Z" for hour in range(3))]


def berlin(stream):
    return "Europe/Berlin"


@pytest.fixture
def read(tmp_path):
    def read(header, rows, zone_of=berlin):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]) + "\n")
        return read_paths([tmp_path / "t.csv"], None, zone_of)

    return read


def _said(data):
    """Each period's last value, or quantiles."""
    specs = {event.period: vars(getattr(event, "density", event)) for event in data.events}
    return {period: spec.get("values", spec.get("value")) for period, spec in specs.items()}


def _notes(data):
    return " ".join(str(note) for note in data.set_aside if note.kind.startswith("clock"))


TABLES = {
    "stream,period,value": "s,{},{}",
    "date,s": "{},{}",
    "period,actual,north": "{0},{1},{1}",
    "stream,agent,period,issued_at,value": "s,a,{},2022-10-29 09:00,{}",
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("header", TABLES)
def test_the_order_of_rows_tells_the_two_passes_of_an_hour(read, header, step):
    data = read(header, [TABLES[header].format(x, n) for n, x in enumerate(AUTUMN)][::step])
    assert _said(data) == dict(zip(IN_UTC, range(4), strict=True))
    assert "02:00 occurs twice in Europe/Berlin" in _notes(data)


@pytest.mark.parametrize("header", TABLES)
def test_without_a_zone_a_repeated_hour_is_refused_and_the_setting_named(read, header):
    rows = [TABLES[header].format(x, n) for n, x in enumerate(AUTUMN)]
    with pytest.raises(InputError, match=r"line 4: .* line 3, .*clock change.*timezone"):
        read(header, rows, lambda _: None)


@pytest.mark.parametrize(
    ("periods", "zone"),
    [(AUTUMN, "UTC"), (AUTUMN[:2] * 2, None), ([x.replace("-30", "-23") for x in AUTUMN], None)],
)
def test_other_repeats_are_still_revisions(read, periods, zone):
    rows = [f"s,{x},{n}" for n, x in enumerate(periods)]
    assert len({x.period for x in read("stream,period,value", rows, lambda _: zone).events}) < 4


def test_quantiles_and_quarter_hours_are_told_apart_too(read):
    times = [f"30.10.2022 02:{minute}" for minute in ("00", "15", "00", "15")]
    rows = [f"s,a,{x},{q},{n + q}" for n, x in enumerate(times) for q in (0.25, 0.75)]
    periods = [f"2022-10-30T{x}:00Z" for x in ("00:00", "00:15", "01:00", "01:15")]
    expected = {period: [n + 0.25, n + 0.75] for n, period in enumerate(periods)}
    assert _said(read("stream,agent,period,quantile,value", rows)) == expected


def test_twins_may_differ_in_their_times_and_an_unclear_time_is_taken_at_its_latest(read):
    issued = ["2022-10-30 00:00", *AUTUMN[:3]]
    rows = [f"s,a,{x},{time},{n}" for n, (x, time) in enumerate(zip(AUTUMN, issued, strict=True))]
    data = read("stream,agent,period,issued_at,value", rows)
    assert _said(data) == dict(zip(IN_UTC, range(4), strict=True))
    assert spell_time(data.events[2].issued_at) == "2022-10-30T01:00:00Z"
    assert "issued_at 2022-10-30 02:00 occurs twice" in _notes(data)


@pytest.mark.parametrize("hours", [(1, 2, 2, 2, 3), (3, 2, 1, 2, 4)])
def test_rows_whose_order_tells_nothing_are_refused(read, hours):
    with pytest.raises(InputError, match="does not tell which is which"):
        read("stream,period,value", [f"s,2022-10-30 0{x}:00,{n}" for n, x in enumerate(hours)])


def test_days_that_were_padded_or_cut_to_24_rows_are_read_with_notes(read):
    days = "2022-03-27", "2022-10-30"
    data = read("date,s", [f"{day} 0{hour}:00,{hour}" for day in days for hour in (1, 2, 3)])
    assert _said(data) == {
        **{"2022-03-27T00:00:00Z": 1, "2022-03-27T01:00:00Z": 3},
        **{IN_UTC[0]: 1, IN_UTC[1]: 2, IN_UTC[3]: 3},
    }
    assert "line 3: 2022-03-27 02:00 does not exist" in _notes(data)
    assert "line 6: 2022-10-30 02:00 occurs twice" in _notes(data)


def test_each_stream_of_a_table_has_its_own_zone(read):
    zones = {"de": "Europe/Berlin", "uk": "Europe/London"}
    rows = [f"{stream},2022-07-01 12:00,1" for stream in ("de", "uk", "utc")]
    periods = [each.period for each in read("stream,period,value", rows, zones.get).events]
    assert periods == ["2022-07-01T10:00:00Z", "2022-07-01T11:00:00Z", "2022-07-01 12:00"]


def test_horizons_of_days_are_counted_in_local_days(read):
    rows = [f"s,a,2022-07-0{day},2022-07-01 00:30,1" for day in (2, 3)]
    rows += [f"s,a,2022-07-0{day},2022-07-02 09:00,1" for day in (3, 4)]
    data = read("stream,agent,period,issued_at,value", rows)
    assert [each.horizon for each in data.events] == [1, 2, 1, 2]


def test_a_frames_index_may_have_a_zone_or_lack_one():
    index = pd.DatetimeIndex(IN_UTC).tz_convert("Europe/Berlin")
    for each in (index, index.tz_localize(None)):
        frame = pd.DataFrame({"s": range(4)}, each)
        assert read_frame_columns(frame, "frame", None, berlin).batch.periods == IN_UTC
