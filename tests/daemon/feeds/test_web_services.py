"""Polling web services: the names of their streams, their pages, and their errors."""

import gzip
import json
from contextlib import contextmanager

import pytest
from processes import eventually
from servers import Server, answer
from statistics_offices import KEY, eurostat, fred

from densecast.config import load_settings
from densecast.daemon.feeds import Feeds
from densecast.daemon.service.service import Service

FRED = "/fred/series/observations?api_key=${FRED_KEY}&file_type=json&series_id="
MONTHS = [(f"2025-{month:02}-01", month) for month in range(1, 8)]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("FRED_KEY", KEY)
    with Server() as running:
        yield running


@pytest.fixture
def poll(server, tmp_path):
    """Start on the same store, check each feed once, and return the streams' values and health."""

    @contextmanager
    def service(feed):
        given = {"data": tmp_path / "data", "combiners": "equal_pool", "feed": feed}
        with Service(load_settings(None, {}, **given)) as running:
            yield running

    def poll(feeds, *, as_first_release=False):
        feeds = {name: {"url": x} if isinstance(x, str) else x for name, x in feeds.items()}
        feeds = {name: x | {"url": server.url + x["url"]} for name, x in feeds.items()}
        with service(feeds) as running, pytest.MonkeyPatch.context() as patch:
            if as_first_release:  # which named a stream after its address, and kept no names
                patch.setattr("densecast.daemon.feeds.scheduler.name_streams", lambda _: {})
            with Feeds(running) as watched:
                eventually(lambda: all(x["health"] != "starting" for x in watched.health()))
                health = {each["feed"]: each for each in watched.health()}
            running.database.settle()
            sql = """SELECT stream, flatten(list(content::JSON::DOUBLE[] ORDER BY seq))
                FROM raw.log WHERE kind = 'observation' GROUP BY 1"""
            return dict(running.database.execute(sql)), health

    return poll


def _by_path(handler):
    answer(f"date,value\n2025-01-01,{1 if '/de/' in handler.path else 2}\n")(handler)


def test_two_series_of_fred_are_named_after_their_feeds(server, poll):
    server.answers = [fred({"GDPC1": MONTHS[:2], "UNRATE": [("2025-01-01", 4)]})]
    streams, health = poll({"us/gdp": FRED + "GDPC1", "jobs": FRED + "UNRATE"})
    assert streams == {"us/gdp": [1, 2], "jobs": [4]}
    assert "the stream is named 'us/gdp'" in " ".join(health["us/gdp"]["problems"])
    assert [each["health"] for each in health.values()] == ["ok", "ok"]


@pytest.mark.parametrize(
    "at",
    [
        "/sdmx/2.1/data/une_rt_m/M.PC_ACT.{}?format=SDMX-CSV",
        "/sdmx/3.0/data/dataflow/ESTAT/une_rt_m/1.0?c[geo]={}&format=csvdata",
        "/{}/rate.csv",
        "/rate.csv?geo={}",
    ],
)
def test_two_countries_are_two_streams(server, poll, at):
    server.answers = [eurostat({"DE": 3.5, "FR": 7.5})]
    assert poll({"de": at.format("DE"), "fr": at.format("FR")})[0] == {"de": [3.5], "fr": [7.5]}


def test_a_key_in_the_path_names_no_stream(server, poll):
    server.answers = [answer("date,value\n2025-01-01,1\n", content_type="text/csv")]
    assert poll({"a": f"/gdp/{KEY}", "b": "/${FRED_KEY}.csv"})[0] == {"a": [1], "b": [1]}


@pytest.mark.slow
def test_a_files_name_stays_with_the_feed_that_had_it_first(server, poll):
    server.answers = [_by_path]
    assert poll({"de": "/de/gdp.csv"})[0] == {"gdp": [1]}
    assert poll({"fr": "/fr/gdp.csv", "de": "/de/gdp.csv"})[0] == {"gdp": [1], "fr": [2]}
    assert poll({"fr": "/fr/gdp.csv"})[0] == {"gdp": [1], "fr": [2]}
    assert poll({"de": "/fr/cpi.csv"})[0] == {"gdp": [1], "fr": [2], "cpi": [2]}


@pytest.mark.slow
def test_a_table_or_a_setting_that_names_the_stream_is_obeyed(server, poll):
    server.answers = [answer("date,data\n2025-01-01,1\n", content_type="text/csv")]
    assert poll({"wide": "/data"})[0] == {"data": [1]}
    server.answers = [_by_path]
    feeds = {"de": {"url": "/de/gdp.csv", "tables": {"stream": "bip"}}, "fr": "/fr/gdp.csv"}
    assert poll(feeds)[0] == {"data": [1], "bip": [1], "gdp": [2]}


@pytest.mark.parametrize("last_answer_was_bad", [False, True])
@pytest.mark.slow
def test_a_lone_feed_keeps_its_stream_through_the_upgrade(server, poll, last_answer_was_bad):
    feeds = {"gdp": FRED + "GDPC1"}
    for rows in [MONTHS[:2], [("2025-01-01", "oops")]][: 1 + last_answer_was_bad]:
        server.answers = [fred({"GDPC1": rows})]
        assert poll(feeds, as_first_release=True)[0] == {"observations": [1, 2]}
    server.answers = [fred({"GDPC1": MONTHS[:3], "UNRATE": [("2025-01-01", 4)]})]
    for _ in ("upgrade", "restart"):
        streams, health = poll({"jobs": FRED + "UNRATE"} | feeds)
        assert streams == {"observations": [1, 2, 3], "jobs": [4]}
        assert health["gdp"]["health"] == "ok"


@pytest.mark.slow
def test_feeds_that_were_mixed_part_at_the_upgrade_and_say_so(server, poll, caplog):
    server.answers = [fred({"GDPC1": MONTHS[:2], "UNRATE": [("2025-01-01", 4)]})]
    feeds = {"gdp": FRED + "GDPC1", "jobs": FRED + "UNRATE"}
    mixed = poll(feeds, as_first_release=True)[0]
    assert sorted(mixed["observations"]) == [1, 2, 4]
    streams, health = poll(feeds)
    assert streams == mixed | {"gdp": [1, 2], "jobs": [4]}
    assert (health["gdp"]["health"], health["gdp"]["set_aside"]["shared_stream"]) == ("degraded", 1)
    assert "'observations'" in health["gdp"]["problems"][0]
    assert health["gdp"]["problems"][0] in caplog.text
    again, health = poll(feeds | {"gdp": {"url": feeds["gdp"], "tables": {"stream": "gdp"}}})
    assert (again, health["gdp"]["health"], health["jobs"]["health"]) == (streams, "ok", "degraded")


def test_every_page_is_read_even_if_the_first_has_not_changed(bench, server):
    server.answers = [fred({"X": MONTHS}, most=3)]
    assert bench.start(url=server.url + FRED + "X").check()["health"] == "ok"
    server.answers = [fred({"X": [*MONTHS[:6], ("2025-07-01", 70)]}, most=3)]
    bench.check()
    assert bench.values() == [1, 2, 3, 4, 5, 6, 7, 70]


@pytest.mark.parametrize(
    ("query", "values"),
    [("&limit=2", [1, 2]), ("&offset=2", [3, 4, 5, 6, 7]), ("&offset=5&limit=100000", [6, 7])],
)
def test_a_limit_or_an_offset_in_the_address_is_kept(bench, server, query, values):
    server.answers = [fred({"X": MONTHS}, most=2 if "limit=2" in query else 1)]
    bench.start(url=server.url + FRED + "X" + query).check()
    assert bench.values() == values


def test_a_periods_vintages_may_lie_on_two_pages(bench, server):
    rows = [("2025-01-01", n, f"2025-0{n + 1}-15") for n in (1, 2, 3)]
    server.answers = [fred({"X": rows}, most=2)]
    bench.start(url=server.url + FRED + "X", tables={"columns": {"realtime_start": "as_of"}})
    assert (bench.check()["health"], bench.values()) == ("ok", [1, 2, 3])


def test_pages_that_do_not_make_a_whole_store_nothing(bench, server):
    pages = fred({"X": MONTHS}, most=3)
    stuck = {"count": 7, "offset": 0, "limit": 1, "rows": [{"date": "2025-01-01", "value": 1}]}
    cases = {
        "503": [pages, answer(status=503)],
        "changed": [pages, fred({"X": MONTHS[1:]}, most=3)],
        "from row 1 ": [answer(json.dumps(stuck), content_type="application/json")],
        "from row 3 ": [pages, answer(json.dumps(stuck | {"offset": 3, "rows": []}))],
        "max_bytes": [pages],
    }
    bench.start(url=server.url + FRED + "X", max_bytes=1_200)
    for cause, answers in cases.items():
        server.answers = answers
        assert (cause in bench.check()["error"], bench.values()) == (True, [])


def test_a_bad_key_is_explained_in_the_services_words(bench, server, monkeypatch):
    monkeypatch.setenv("FRED_KEY", "f" * 32)
    server.answers = [fred({})]
    error = bench.start(url=server.url + FRED + "X").check()["error"]
    assert "400" in error
    assert error.endswith("The value for variable api_key is not registered.")


@pytest.mark.parametrize(
    ("body", "ending"),
    [
        ('<?xml version="1.0"?>\n<error code="400" message="No &quot;X&quot;." />', ': No "X".'),
        ('{"error": [{"status": 400, "id": 150, "label": "No such geo"}]}', ": No such geo"),
        ("<S:Fault><faultcode>150</faultcode><faultstring>No geo</faultstring>", ": 150 No geo"),
        ("Over\r\n\x1b[2Jquota\n", ": Over [2Jquota"),
        (gzip.compress(b"Over quota"), ": Over quota"),
        ("<!DOCTYPE html><script>var a</script>", "400 Bad Request"),
        (b"\x89PNG\x00\xff", "400 Bad Request"),
        ("[" * 4_000, "[[[..."),
        ("word " * 100_000, "..."),
    ],
    ids=range(9),
)
def test_an_errors_body_becomes_one_short_line(bench, server, body, ending):
    server.answers = [answer(body, 400)]
    error = bench.start(url=server.url).check()["error"]
    assert error.endswith(ending)
    assert len(error) < 400


@pytest.mark.parametrize("before", [0, 285])  # so that the message is cut within the key
@pytest.mark.parametrize("query", ["api_key=${ODD_KEY}", "appid=s3cr3t%2Fs3%20cr3t"])
def test_a_key_that_an_error_quotes_is_hidden(bench, server, monkeypatch, caplog, query, before):
    monkeypatch.setenv("ODD_KEY", key := "s3cr3t/s3 cr3t")

    def echo(handler):
        said = f"{'.' * before} bad {key} in {handler.path}, as {key.replace(' ', '+')}"
        answer(json.dumps({"message": said}).replace("/", r"\/"), 403)(handler)

    server.answers = [echo]
    health = bench.start(url=f"{server.url}/a?{query}").check()
    assert "bad ***" in health["error"]
    assert "s3" not in f"{health} {caplog.text}"


def test_an_error_whose_body_breaks_off_keeps_its_status_and_its_pause(bench, server):
    server.answers = [answer("Slow", 429, content_length=100, retry_after=7200)]
    assert "429" in bench.start(url=server.url).check()["error"]
    assert bench.feed.record.not_before


def test_freds_default_of_xml_is_named(bench, server):
    server.answers = [answer('<?xml version="1.0"?><observations/>', content_type="text/xml")]
    assert "is XML" in bench.start(url=server.url).check()["error"]
