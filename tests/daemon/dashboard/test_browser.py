"""The dashboard of a real daemon, and its report, in Chromium."""

import io
import os
import re
import signal
import struct

import pandas as pd
import pytest
from feeds import forecast, month, observation, series
from playwright.sync_api import expect
from processes import Daemon, densecast, eventually
from scipy.stats import norm
from servers import Server, answer
from tabs import FAN, VIEWS

pytestmark = pytest.mark.slow

POOLS = "--combiners", "equal_pool,median"
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "color_scheme": "dark"}
ODD_STREAM = "<i>x</i></script><!-- &view=a#b+c%20 '\" $script " + "long" * 20
ODD_AGENTS = {"a": "<b>bold</b> &amp; %{x} $y$", "b": '<a href="/x">link</a>', "c": "__proto__"}
CONFIG = """
[stream.power]
timezone = "Europe/Berlin"
[feed.inbox]
path = "inbox"
[feed.office]
url = "${OFFICE}"
"""
NONE = "\N{EN DASH}"
CURVE = "The forecast for 2026Q3 to 2026Q4"


def _nowcast():
    """Agent "c" stops after a quarter. Two quarters are open, and the first has been revised."""
    events = []
    for n, quarter in enumerate(pd.period_range("2025Q1", "2026Q2", freq="Q")):
        early, late = (str(quarter.asfreq("M", "start") + months) for months in (0, 2))
        for agent in "abc" if n == 0 else "ab":
            events.append(forecast(agent, str(quarter), 3, 1, "now", issued_at=f"{early}-20"))
            events.append(forecast(agent, str(quarter), 1, 1, "now", issued_at=f"{late}-20"))
        events.append(observation(str(quarter), 1, "now", as_of=str(quarter.end_time.date())))
    said = [
        ("a", 3, 2, "07-01"),
        ("b", 3, 2, "07-01"),
        ("b", 3, 0, "08-01"),
        ("a", 3, 2.4, "09-01"),
    ]
    for agent, quarter, mean, day in [*said, ("a", 4, 5, "09-02")]:
        events.append(forecast(agent, f"2026Q{quarter}", mean, 1, "now", issued_at=f"2026-{day}"))
    return events


def _day_ahead():
    """The day on which Berlin's clocks go back, with its 25 hours."""
    hours = pd.date_range("2025-10-25 22:00", periods=25, freq="h").strftime("%Y-%m-%dT%H:%MZ")
    issued = {"issued_at": "2025-10-25T07:00Z"}
    return [forecast("a", hour, n, 1, "power", **issued) for n, hour in enumerate(hours)]


def _half_missed():
    """The first 100 outcomes are far outside their intervals, and the last 100 inside."""
    pairs = (
        (forecast("a", month(n), stream="us/long"), observation(month(n), 9 * (n < 100), "us/long"))
        for n in range(200)
    )
    return [event for pair in pairs for event in pair]


@pytest.fixture(scope="module")
def daemon(browser, tmp_path_factory):
    odd = [
        event | {"agent": ODD_AGENTS[event["agent"]]} if "agent" in event else event
        for event in series(12, stream=ODD_STREAM)
    ]
    folder = tmp_path_factory.mktemp("dashboard")
    (folder / "inbox").mkdir()
    (folder / "inbox" / "bad.csv").write_text("nothing,useful\n1,2\n")
    (folder / "c.toml").write_text(CONFIG)
    run = folder / "data", *POOLS, "--config", folder / "c.toml"
    with Server(answer(status=500)) as office, Daemon(*run, OFFICE=office.url) as daemon:
        events = [*series(12, 0, "us/gdp"), *series(12, 1, "us/cpi", horizons=(1, 2)), *odd]
        events += [*_nowcast(), *_day_ahead(), *_half_missed()]
        events += [observation(2001, 1, f"flu/{place}") for place in ("06", "US")]
        assert daemon.post(*events, history=True).is_success
        yield daemon


def _follows_events(tab, daemon):
    """From the list to a stream, whose chart then takes in a forecast and its outcome."""
    tab.follow("us/gdp")
    assert len(tab.drawn(FAN, "equal_pool")) == 12
    dots = tab.card(FAN).locator(".scatterlayer .trace:last-child .point")
    expect(dots).to_have_count(12)
    daemon.post(forecast("a", month(12), 7.0, stream="us/gdp"))
    expect(tab.page.locator("#tiles")).to_contain_text("Forecast for 2001-01")
    eventually(lambda: len(tab.drawn(FAN, "equal_pool")) == 13)
    assert tab.drawn(FAN, "equal_pool")[-1] == pytest.approx(7, abs=0.01)
    daemon.post(observation(month(12), 6.5, "us/gdp"))
    expect(dots).to_have_count(13)
    assert tab.drawn(FAN, "outcome")[-1] == 6.5


def _shows_odd_names_as_text(tab):
    tab.follow(ODD_STREAM)
    expect(tab.page.locator("#title")).to_have_text(ODD_STREAM)
    legend = tab.card(FAN).locator(".legendtext")
    expect(legend).to_have_count(7)
    assert set(legend.all_text_contents()) > set(ODD_AGENTS.values())
    for view in VIEWS:
        tab.view(view)
        assert tab.page.locator("main :is(b, i, script), svg a, svg tspan[style]").count() == 0
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 360
        if view == "Scores":
            assert set(tab.page.locator("td.name").all_text_contents()) > set(ODD_AGENTS.values())


def test_a_chosen_streams_chart_follows_posted_events(daemon, make_tab):
    _follows_events(make_tab(daemon.url).open(), daemon)


def test_a_guarded_daemon_asks_for_a_token_and_says_when_it_is_empty_or_gone(make_tab, tmp_path):
    tokens = {"DENSECAST_TOKEN": "master", "DENSECAST_READ_TOKEN": "réader"}
    with Daemon(tmp_path / "data", *POOLS, **tokens) as daemon:
        daemon.http.headers["Authorization"] = "Bearer master"
        page = (tab := make_tab(daemon.url).open()).page
        for token, reply in (("wrong", "That token was refused"), ("réader", "no streams yet")):
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Open").click()
            expect(page.get_by_text(reply)).to_be_visible()
        expect(page.locator("pre")).to_contain_text(f"--url {daemon.url}")
        page.reload()
        tab.open(stream="us/gdp")
        expect(page.locator("#status")).to_have_text("Learning")
        expect(tab.card("Learning").locator("progress")).to_be_visible()
        expect(page.locator("#error")).to_be_hidden()
        daemon.post(*series(12, 0, "us/gdp"), history=True)
        expect(tab.card(FAN)).to_be_visible()
        tab.follow("← All streams")
        _follows_events(tab, daemon)
        # Chromium itself notes each 401: the page, the wrong token, and the page again.
        assert ["status of 401" in each for each in tab.complaints] == [True] * 3
        assert not any("ader" in url for url in [*tab.requests, page.url])
    expect(page.locator("#error")).to_contain_text("The daemon does not answer")
    assert tab.drawn(FAN, "outcome")[-1] == 6.5
    page.close()
    tab.complaints[:] = [each for each in tab.complaints[3:] if "net::ERR_" not in each]


def test_the_address_holds_the_search_the_view_and_its_choices(daemon, make_tab):
    page = (tab := make_tab(daemon.url).open()).page
    page.get_by_label("Search streams").fill("CPI us")
    expect(page.locator("td.link")).to_have_text(["us/cpi"])
    tab.follow("us/cpi")
    tab.view("Scores")
    page.get_by_role("combobox", name="Horizon").select_option("2")
    expect(tab.card("Leaderboard")).to_contain_text("at horizon 2")
    page.reload()
    expect(tab.card("Leaderboard")).to_contain_text("at horizon 2")
    page.go_back()
    expect(tab.card("Leaderboard")).to_contain_text("at horizon 1")
    page.get_by_role("button", name="Name").click()
    expect(page.locator("td.name")).to_have_text(["a", "b", "c", "equal_pool", "median"])


def test_a_stream_that_is_not_there_is_named_and_appears_when_it_comes(daemon, make_tab):
    tab = make_tab(daemon.url).open(stream="zz/new")
    expect(tab.page.locator("#error")).to_contain_text("no stream called 'zz/new'")
    daemon.post(observation(2001, 1.5, "zz/new"))
    expect(tab.card("This stream has no forecast yet")).to_be_visible()
    assert tab.drawn("Outcomes", "outcome") == [1.5]
    expect(tab.page.locator("#error")).to_be_hidden()
    tab.complaints[:] = [each for each in tab.complaints if "status of 404" not in each]


def test_a_silent_agent_a_failing_feed_and_a_bad_file_are_named_at_the_top(daemon, make_tab):
    page = (tab := make_tab(daemon.url).open(health="troubled")).page
    top = page.locator("#troubles")
    for reason in ("now: the agent c has missed", "The feed office:", "500", "bad.csv"):
        expect(top).to_contain_text(reason)
    expect(top).to_contain_text("3 in trouble")
    expect(page.locator("#tiles")).to_contain_text("In trouble32 of feeds, 1 on 1 stream")
    assert [row[:2] for row in tab.cells("Latest forecasts")] == [["now", "! warning"]]
    assert "bad.csv" in tab.cells("Feeds")[0][-1]
    page.get_by_label("Search streams").fill("California")
    expect(tab.card("No stream that matches is in trouble")).to_be_visible()
    page.get_by_label("In trouble only").uncheck()
    expect(page.locator("td.link")).to_have_text(["flu/06"])
    top.get_by_role("link", name="Open").click()
    expect(page.locator("#health")).to_have_text("! warning")
    expect(top).to_contain_text("3 in trouble")


def test_a_stall_is_shown_and_does_not_delay_what_follows(daemon, make_tab):
    daemon.post(forecast("a", 2001, 10, stream="zz/stall"))
    page = (tab := make_tab(daemon.url)).page
    page.clock.install(time=0)
    page.clock.pause_at(60)  # from here on, the page's time passes only when it is told to
    status = tab.open(search="zz/stall").page.locator("#status")
    expect(status).to_have_text("Live")
    os.kill(daemon.process.pid, signal.SIGSTOP)
    try:
        page.clock.run_for(2_000)
        page.clock.run_for(30_000)
        expect(page.locator("#error")).to_contain_text("what is shown may be old")
        expect(status).to_have_text("Stalled")
    finally:
        os.kill(daemon.process.pid, signal.SIGCONT)
    expect(status).to_have_text("Live")
    daemon.post(forecast("a", 2001, 20, stream="zz/stall"))
    page.clock.run_for(2_000)
    expect(tab.card("Latest forecasts")).to_contain_text("20.00")


def test_every_view_leads_with_the_first_open_quarter_and_says_why_it_moved(daemon, make_tab):
    page = (tab := make_tab(daemon.url).open(search="now")).page
    assert tab.cells("Latest forecasts")[0][2:7:2] == ["2026Q3", "-1.28 to 3.68", "2026-09-01"]
    tab.follow("now")
    headline = "Forecast for 2026Q31.20Median by equal_pool; 90%: -1.28 to 3.68"
    expect(page.locator(".tile").first).to_have_text(f"{headline} Horizon 1, issued 2026-09-01")
    assert tab.drawn(CURVE, "median") == pytest.approx([1.2, 5], abs=1e-3)
    moved = tab.traces("How the forecast for 2026Q3 has moved")
    assert moved["b"]["y"] == [None, pytest.approx(-1), None]
    assert moved["a"]["y"] == [None, None, pytest.approx(0.2)]
    assert tab.cells("Latest news") == [
        ["a", "+0.2000", "agent", NONE, "2.000", "2.400", "2026-09-01"],
        ["b", "-1.000", "agent", NONE, "2.000", "0.000", "2026-08-01"],
    ]
    colours = {moved["b"]["marker"]["color"], tab.traces(FAN)["b"]["line"]["color"]}
    ticks = tab.card(FAN).locator(".xtick text").all_text_contents()
    assert len(ticks) == len(set(ticks)) > 2
    assert all(re.fullmatch(r"202\dQ\d", tick) for tick in ticks)
    assert "Weights for 2026Q3" in tab.view("Weights")
    colours.add(tab.traces("Weights over time")["b"]["line"]["color"])
    tab.view("Scores")
    assert colours == {tab.traces("Cumulative CRPS")["b"]["line"]["color"]}
    tab.view("Leads")
    assert [[row[n] for n in (0, 1, 3, 4)] for row in tab.cells("By lead")] == [
        ["2", "6", "2.000", "0%"],
        ["0", "6", "0.000", "100%"],
    ]
    assert tab.drawn("Coverage by lead", "equal_pool") == [1, 0]


def test_the_open_curve_is_in_local_time_and_is_saved_on_white(daemon, make_tab):
    tab = make_tab(daemon.url, **PHONE).open(stream="power")
    title = "The forecast for 2025-10-26 00:00 CEST to 2025-10-26 23:00 CET"
    assert list(tab.traces(title)) == ["95%", "90%", "80%", "50%", "median"]
    table = pd.read_csv(io.BytesIO(tab.saved(title, "CSV")))
    assert table["label"][2:4].tolist() == ["2025-10-26 02:00 CEST", "2025-10-26 02:00 CET"]
    for column in ("q2.5", "q05", "q10", "q25", "q50", "q75", "q90", "q95", "q97.5"):
        expected = norm.ppf(float(column[1:]) / 100, loc=range(25))
        assert table[column].tolist() == pytest.approx(expected, abs=1e-3)
    picture = tab.saved(title, "SVG").decode()
    assert f"power: {title}" in picture
    assert "rgb(255, 255, 255)" in picture
    assert "rgb(24, 31, 39)" not in picture  # the dark theme's cards
    assert struct.unpack(">II", tab.saved(title, "PNG")[16:24]) == (1920, 1080)


def test_paths_give_the_routes_sums_and_chances_or_say_why_not(daemon, make_tab):
    page = (tab := make_tab(daemon.url).open(stream="now", view="paths", statistic="sum")).page
    for label, text in (("Periods", "2026"), ("Below", "7")):
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")
    asked = {"stream": "now", "combiner": "equal_pool", "span": "2026", "below": 7}
    [row] = daemon.get("/v1/forecasts/aggregate", statistic="sum", **asked)
    assert row["q50"] == pytest.approx(1 + 1 + 1.2 + 5, abs=0.1)
    expect(page.locator(".tile strong")).to_have_text(
        [f"{row['q50']:.2f}", f"{row['probability']:.0%}", "over 99%"]
    )
    chances = tab.traces("Each period's chance")["chance"]["y"]
    assert chances == pytest.approx([1, 1, 1, norm.cdf(2)], abs=1e-3)
    assert len(tab.traces("Paths")) == 30
    tab.open(stream="now", view="paths", over="2027")
    expect(tab.card("That cannot be answered")).to_contain_text(
        "no forecast by equal_pool, for 2027Q1"
    )


def test_names_stay_text_and_fit_a_phone_in_every_view(daemon, make_tab):
    _shows_odd_names_as_text(make_tab(daemon.url, **PHONE).open())


def test_the_report_opens_offline_with_the_daemons_numbers(daemon, make_tab, tmp_path):
    live = make_tab(daemon.url).open(stream="us/cpi", combiner="median", horizon=2)
    expected = live.drawn(FAN, "median")
    live.page.close()
    published = "SELECT count(DISTINCT stream) > 4 FROM scores", "--data", daemon.folder
    eventually(lambda: "true" in densecast("query", *published).stdout.lower())
    file = tmp_path / "new" / "report.html"
    assert densecast("report", "--data", daemon.folder, "--out", file).returncode == 0
    tab = make_tab(file.as_uri(), offline=True, **PHONE).open()
    _shows_odd_names_as_text(tab)
    tab.follow("← All streams")
    for search, names in (("us/*", ["us/cpi", "us/gdp", "us/long"]), ("california", ["flu/06"])):
        tab.page.get_by_label("Search streams").fill(search)
        expect(tab.page.locator("td.link")).to_have_text(names)
    assert tab.view("Leaderboard") == ["Leaderboard"]
    tab.open(stream="us/long")
    expect(tab.page.locator("#tiles")).to_contain_text("50%of 200 outcomes")
    assert len(tab.drawn(FAN, "outcome")) == 200
    assert tab.saved(FAN, "PNG").startswith(b"\x89PNG")
    tab.open(stream="us/cpi", combiner="median")
    tab.page.get_by_role("combobox", name="Horizon").select_option("2")
    expect(tab.card(FAN)).to_contain_text("What median said at horizon 2")
    assert tab.drawn(FAN, "median") == expected
    assert [url for url in tab.requests if not url.startswith("blob:")] == [tab.url]


def test_the_demo_replays_its_data_and_ends_at_a_live_chart(make_tab, tmp_path):
    with Daemon(tmp_path / "data", "--pace", 0, command="demo", installed=True) as daemon:
        eventually(lambda: "The data end here" in daemon.output.read_text())
        tab = make_tab(daemon.url)
        tab.page.goto(re.search(r"The live chart: (\S+)", daemon.output.read_text())[1])
        expect(tab.page.locator("#tiles")).to_contain_text("Forecast for 2010Q4")
        assert tab.drawn(FAN, "outcome")[-3:] == [2.7, None, None]
        expect(tab.page.locator("main")).to_contain_text("demo/housing-starts")
        said = r"2008-12-05  2008Q4 growth: -\d.*; payrolls was -769, where -\d+ was expected"
        assert re.search(said, daemon.output.read_text())
        daemon.post(observation("2010Q4", 2.5, "demo/gdp", as_of="2011-01-28"))
        expect(tab.page.locator("#tiles")).to_contain_text("Forecast for 2011Q1")
        assert "What auto leans on" in tab.view("Weights")
        assert "Agents' dependence" in tab.view("Diagnostics")
        tab.page.close()
        assert daemon.stop() == 0
    covered = "avg((pit BETWEEN 0.05 AND 0.95)::INT)"
    sql = f"SELECT {covered} FROM scores WHERE name = 'bps' AND horizon = 0"
    done = densecast("query", sql, "--data", daemon.folder, "--format", "csv")
    assert 0.82 < float(done.stdout.split()[-1]) < 0.97
