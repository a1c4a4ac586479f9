"""Series that are followed by name, on servers that answer as the services do."""

from datetime import UTC, datetime
from math import log
from urllib.parse import parse_qsl, urlsplit

import pytest
from processes import Daemon, densecast, eventually
from servers import Server, answer
from statistics_offices import KEY, alfred, ecb

from densecast.config import InputError, load_settings
from densecast.config.feeds import FeedSettings
from densecast.daemon.feeds.data_services import request_for
from densecast.daemon.feeds.measures import PublishedValue, measured

Q1, Q2, Q3, Q4 = (f"2024-{month:02}-01" for month in (1, 4, 7, 10))
GDP = {
    "2024-07-25": {Q1: 100, Q2: 101},
    "2024-08-29": {Q1: 100, Q2: 102},
    "2024-10-30": {Q2: 204, Q3: 210.12},  # in new units, and without its first quarter
}
SDMX = "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\r\n"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    with Server() as running:
        yield running


def _vintages(bench):
    bench.service.applied(["f"]).result()
    bench.service.commit()
    sql = "SELECT period, as_of::DATE::VARCHAR, value FROM vintages ORDER BY as_of, period"
    return bench.service.database.execute(sql)


def _eurostat(*values, geo="DE"):
    rows = (
        f"ESTAT:X(1.0),02/03/26 11:00:00,M,{geo},2025-0{n},{x},p" for n, x in enumerate(values, 1)
    )
    return SDMX + "".join(f"{row}\r\n" for row in rows)


@pytest.mark.parametrize(
    ("feed", "url"),
    [
        (
            {"fred": "GDPC1", "since": 1985},
            "https://api.stlouisfed.org/fred/series/observations?series_id=GDPC1&file_type=json"
            "&realtime_start=1776-07-04&realtime_end=9999-12-31&observation_start=1985-01-01"
            "&api_key=${FRED_API_KEY}",
        ),
        (
            {"ecb": "EXR.M.USD.EUR.SP00.A"},
            "https://data-api.ecb.europa.eu/service/data/EXR/M.USD.EUR.SP00.A"
            "?format=csvdata&includeHistory=true",
        ),
        (
            {"eurostat": "une_rt_m/M.SA.TOTAL.PC_ACT.T.DE", "since": 2000},
            "https://ec.europa.eu/eurostat/api/dissemination/sdmx/2.1/data/une_rt_m/"
            "M.SA.TOTAL.PC_ACT.T.DE?format=SDMX-CSV&startPeriod=2000",
        ),
        (
            {"sdmx": "A.B,DSD@FLOW,1.0/Q.DE..", "service": "https://example.org/rest/"},
            "https://example.org/rest/data/A.B,DSD@FLOW,1.0/Q.DE..",
        ),
    ],
)
def test_a_name_becomes_its_services_request(feed, url):
    assert request_for(FeedSettings(**feed))[0] == url


def test_fred_gives_every_vintage_once_even_across_a_restart(bench, server):
    server.answers = [alfred(GDP)]
    health = bench.start(fred="GDPC1", service=server.url).check(2)
    assert (health["health"], health["kind"], health["source"]) == ("ok", "fred", "GDPC1")
    server.answers = [alfred(GDP | {"2025-01-30": GDP["2024-10-30"] | {Q4: 211}})]
    assert bench.start(fred="GDPC1", service=server.url).check()["events"] == 1
    assert _vintages(bench) == [
        *[("2024Q1", "2024-07-25", 100), ("2024Q2", "2024-07-25", 101)],
        *[("2024Q2", "2024-08-29", 102), ("2024Q2", "2024-10-30", 204)],
        *[("2024Q3", "2024-10-30", 210.12), ("2024Q4", "2025-01-30", 211)],
    ]


def test_a_zone_in_the_east_does_not_make_freds_vintages_known_sooner(bench, server):
    server.answers = [alfred({"2024-07-25": {Q1: 100, Q2: 101}})]
    bench.start({"timezone": "Asia/Tokyo"}, fred="GDPC1", service=server.url).check()
    _vintages(bench)
    known = bench.service.database.execute("SELECT DISTINCT as_of::VARCHAR FROM vintages")
    assert known == [("2024-07-25 23:59:59.999999",)]


def test_growth_is_within_each_vintage(bench, server):
    server.answers = [alfred(GDP)]
    bench.start(fred="GDPC1", service=server.url, measure="growth").check()
    assert _vintages(bench) == [
        ("2024Q2", "2024-07-25", pytest.approx(1)),
        ("2024Q2", "2024-08-29", pytest.approx(2)),
        ("2024Q3", "2024-10-30", pytest.approx(3)),
    ]


def test_one_growth_rate_is_enough_to_make_the_stream_quarterly(bench, server):
    server.answers = [alfred({"2024-07-25": GDP["2024-07-25"]})]
    bench.start(fred="GDPC1", service=server.url, measure="growth").check()
    assert _vintages(bench) == [("2024Q2", "2024-07-25", pytest.approx(1))]


@pytest.mark.parametrize(
    ("measure", "last", "count"),
    [
        ("level", 110, 5),
        ("change", 5, 4),
        ("growth", 100 * (110 / 105 - 1), 4),
        ("annualised_growth", 100 * ((110 / 105) ** 4 - 1), 4),
        ("yearly_growth", 10, 1),
        ("log_growth", 100 * log(110 / 105), 4),
    ],
)
def test_each_measure_is_what_its_name_says(measure, last, count):
    levels = zip((Q1, Q2, Q3, Q4, "2025-01-01"), (100, 99, 103, 105, 110), strict=True)
    values, lost = measured([PublishedValue(period, None, x) for period, x in levels], measure)
    assert (values[-1].value, len(values), lost) == (pytest.approx(last), count, 0)


def test_a_revised_level_revises_the_next_periods_growth_too():
    old, new = (datetime(2025, month, 1, tzinfo=UTC) for month in (1, 2))
    levels = [PublishedValue(f"2024-0{n}", old, 1) for n in (1, 2, 3)] + [
        PublishedValue("2024-02", new, 2)
    ]
    assert measured(levels, "growth")[0][2:] == [("2024-02", new, 100), ("2024-03", new, -50)]


def test_a_holiday_is_skipped_but_a_missing_month_is_not():
    days = {"2024-07-02": 1, "2024-07-03": 2, "2024-07-04": None, "2024-07-05": 4}
    values, lost = measured([PublishedValue(x, None, value) for x, value in days.items()], "change")
    assert ([each.value for each in values], lost) == ([1, 2], 0)
    values, lost = measured([PublishedValue(f"2024-0{n}", None, n) for n in (1, 2, 4)], "change")
    assert ([each.period for each in values], lost) == (["2024-02"], 1)


@pytest.mark.parametrize(
    "refusal",
    [
        "Bad Request.  The series does not exist in ALFRED but may exist in FRED.",
        "Bad Request.  There are 2004 vintage dates in the specified real-time period: 1776-07-04 "
        "to 9999-12-31.  This exceeds the maximum number of vintage dates allowed (2000).",
    ],
)
def test_a_series_whose_vintages_fred_refuses_is_followed_without_them(bench, server, refusal):
    server.answers = [alfred(GDP, refusal)]
    health = bench.start(fred="X", service=server.url).check(2)
    assert (health["health"], health["set_aside"]) == ("ok", {"no_vintages": 1})
    assert _vintages(bench) == [("2024Q2", "2024-06-30", 204), ("2024Q3", "2024-09-30", 210.12)]
    assert len(server.requests) == 3


def test_the_ecbs_history_gives_vintages_and_a_deleted_level_is_not_used(bench, server):
    server.answers = [
        ecb(
            "2024-Q1,100,Replace,2024-06-07T11:00:00.000+02:00,",
            "2024-Q2,101,Replace,2024-09-06T11:00:00.000+02:00,",
            "2024-Q1,,Delete,,2024-12-06T11:00:00.000+01:00",
            "2024-Q2,202,Replace,2024-12-06T11:00:00.000+01:00,",
            "2024-Q3,206.04,Replace,2024-12-06T11:00:00.000+01:00,",
        )
    ]
    bench.start(ecb="MNA.Q.I9", service=server.url, measure="growth").check()
    expected = [
        ("2024Q2", "2024-09-06", pytest.approx(1)),
        ("2024Q3", "2024-12-06", pytest.approx(2)),
    ]
    assert _vintages(bench) == expected
    asked = urlsplit(server.requests[0].path)
    assert (asked.path, dict(parse_qsl(asked.query))["includeHistory"]) == (
        "/data/MNA/Q.I9",
        "true",
    )


def test_without_vintages_what_follows_the_first_load_is_dated_when_found(bench, server):
    server.answers = [answer(_eurostat(3, 4, "")), answer(_eurostat(3, 5, 6))]
    began = datetime.now(UTC).date().isoformat()
    bench.start(sdmx="X/M.DE", service=server.url).check(3)
    first, later = _vintages(bench)[:2], _vintages(bench)[2:]
    assert first == [("2025-01", "2025-01-31", 3), ("2025-02", "2025-02-28", 4)]
    assert [(x, day >= began, value) for x, day, value in later] == [
        ("2025-02", True, 5),
        ("2025-03", True, 6),
    ]
    assert server.requests[0].headers["accept"].startswith("application/vnd.sdmx.data+csv")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (_eurostat(1) + _eurostat(2, geo="FR").removeprefix(SDMX), "differ in geo"),
        ('<?xml version="1.0"?><queued/>', "not SDMX-CSV"),
        (_eurostat(1, 22)[:-6], "cut short"),
        (_eurostat(1, "high"), "'high'"),
        (_eurostat(1).replace("2025-01", "2025-S1"), "periods cannot be read"),
        (SDMX, "no value"),
    ],
    ids=range(6),
)
def test_an_answer_that_is_not_one_whole_series_stores_nothing(bench, server, body, words):
    server.answers = [answer(body)]
    error = bench.start(eurostat="x/M.", service=server.url).check()["error"]
    assert (words in error, bench.values()) == (True, [])


def test_another_measure_is_not_mixed_into_the_stream(bench, server):
    server.answers = [alfred(GDP)]
    bench.start(fred="GDPC1", service=server.url).check()
    before = bench.values()
    health = bench.start(fred="GDPC1", service=server.url, measure="growth").check()
    assert ("holds the level of GDPC1" in health["error"], bench.values()) == (True, before)
    bench.service.editor.edit("f", None)
    assert (bench.check()["health"], bench.values()) == ("ok", pytest.approx([1, 2, 3]))


def test_a_key_is_needed_and_is_never_shown(bench, server, monkeypatch, caplog):
    monkeypatch.setenv("FRED_API_KEY", wrong := "f00d" * 8)
    server.answers = [alfred(GDP)]
    health = bench.start(fred="GDPC1", service=server.url).check()
    assert health["error"].endswith("The key *** is not registered.")
    assert wrong[:8] not in f"{health} {caplog.text}"
    monkeypatch.delenv("FRED_API_KEY")
    with pytest.raises(InputError, match="FRED_API_KEY is not set"):
        bench.start(fred="GDPC1", service=server.url)


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"fred": "GDPC1&x=1"}, "id of a series"),
        ({"ecb": "EXR"}, "a dataflow and a series' key"),
        ({"sdmx": "X/A.B"}, "needs service"),
        ({"fred": "A", "ecb": "X/A"}, "one of fred, ecb"),
        ({"path": "a", "measure": "growth"}, "measure is only for a feed with fred or"),
        ({"fred": "A", "tables": {}}, "tables is only for a feed with a path or a url"),
    ],
)
def test_bad_settings_are_explained(feed, words):
    with pytest.raises(InputError, match=words):
        load_settings(None, {}, feed={"f": feed})


@pytest.mark.slow
def test_a_line_of_config_gives_a_forecast_of_growth(server, tmp_path):
    server.answers = [alfred(GDP)]
    line = f'feed.gdp = {{ fred = "GDPC1", measure = "growth", service = "{server.url}" }}'
    (config := tmp_path / "densecast.toml").write_text(line)
    methods = "--agents", "mean", "--combiners", "equal_pool"
    with Daemon(tmp_path / "data", "--config", config, *methods, FRED_API_KEY=KEY) as daemon:
        [row] = eventually(lambda: daemon.get("/v1/forecasts/open", stream="gdp"))
        assert (row["period"], row["q50"]) == ("2024Q4", pytest.approx(2.5, abs=0.1))
        assert (
            KEY not in densecast("status", "--url", daemon.url).stdout + daemon.output.read_text()
        )
