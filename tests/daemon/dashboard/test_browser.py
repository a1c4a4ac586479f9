"""The dashboard of a real daemon, and its report, in Chromium."""

import re

import pytest
from feeds import forecast, month, observation, series
from playwright.sync_api import expect
from processes import Daemon, densecast, eventually
from tabs import FAN, VIEWS

pytestmark = pytest.mark.slow

POOLS = "--combiners", "equal_pool,median"
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "color_scheme": "dark"}
ODD_STREAM = "<i>x</i></script><!-- &view=a#b+c%20 '\" $script " + "long" * 20
ODD_AGENTS = {"a": "<b>bold</b> &amp; %{x} $y$", "b": '<a href="/x">link</a>', "c": "__proto__"}


@pytest.fixture(scope="module")
def daemon(browser, tmp_path_factory):
    odd = [
        event | {"agent": ODD_AGENTS[event["agent"]]} if "agent" in event else event
        for event in series(12, stream=ODD_STREAM)
    ]
    with Daemon(tmp_path_factory.mktemp("dashboard") / "data", *POOLS) as daemon:
        events = *series(12, 0, "us/gdp"), *series(12, 1, "us/cpi", horizons=(1, 2)), *odd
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
        for token, answer in (("wrong", "That token was refused"), ("réader", "no streams yet")):
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Open").click()
            expect(page.get_by_text(answer)).to_be_visible()
        expect(page.locator("pre")).to_contain_text(f"--url {daemon.url}")
        page.reload()
        daemon.post(*series(12, 0, "us/gdp"), history=True)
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


def test_names_stay_text_and_fit_a_phone_in_every_view(daemon, make_tab):
    _shows_odd_names_as_text(make_tab(daemon.url, **PHONE).open())


def test_the_report_opens_offline_with_the_daemons_numbers(daemon, make_tab, tmp_path):
    live = make_tab(daemon.url).open(stream="us/cpi", combiner="median", horizon=2)
    expected = live.drawn(FAN, "median")
    live.page.close()
    published = "SELECT count(DISTINCT stream) > 2 FROM scores", "--data", daemon.folder
    eventually(lambda: "true" in densecast("query", *published).stdout.lower())
    file = tmp_path / "new" / "report.html"
    assert densecast("report", "--data", daemon.folder, "--out", file).returncode == 0
    tab = make_tab(file.as_uri(), offline=True, **PHONE).open()
    _shows_odd_names_as_text(tab)
    tab.follow("← All streams")
    assert tab.view("Leaderboard") == ["Leaderboard"]
    tab.open(stream="us/cpi", combiner="median")
    tab.page.get_by_role("combobox", name="Horizon").select_option("2")
    expect(tab.card(FAN)).to_contain_text("What median said at horizon 2")
    assert tab.drawn(FAN, "median") == expected
    assert len(tab.requests) == 1


def test_the_demo_replays_its_data_and_ends_at_a_live_chart(make_tab, tmp_path):
    with Daemon(tmp_path / "data", "--pace", 0, command="demo", installed=True) as daemon:
        eventually(lambda: "The data end here" in daemon.output.read_text())
        tab = make_tab(daemon.url)
        tab.page.goto(re.search(r"The live chart: (\S+)", daemon.output.read_text())[1])
        expect(tab.page.locator("#tiles")).to_contain_text("Forecast for 2009Q4")
        assert tab.drawn(FAN, "outcome")[-5:] == [9.6, None, None, None, None]
        missing = [n for n, median in enumerate(tab.drawn(FAN, "auto")) if median is None]
        assert missing == [0, 1]  # an agent needs two observations
        daemon.post(observation("2009Q4", 9.9, "demo/unemployment"))
        expect(tab.page.locator("#tiles")).to_contain_text("Forecast for 2010Q1")
        assert "What auto leans on" in tab.view("Weights")
        assert "Agents' dependence" in tab.view("Diagnostics")
        tab.page.close()
        assert daemon.stop() == 0
    covered = "avg((pit BETWEEN 0.05 AND 0.95)::INT)"
    sql = f"SELECT {covered} FROM scores WHERE name = 'bps' AND horizon = 1"
    done = densecast("query", sql, "--data", daemon.folder, "--format", "csv")
    assert 0.82 < float(done.stdout.split()[-1]) < 0.97
