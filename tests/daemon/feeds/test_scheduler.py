"""Feeds in a real daemon."""

import os

import pytest
from processes import Daemon, densecast, eventually
from prometheus_client.parser import text_string_to_metric_families
from servers import Server, answer

CONFIG = """
combiners = ["equal_pool"]
transform = "log"

[feed.desk]
path = "inbox"
every = 0.1
settle = 0.1

[feed.office]
url = "{url}/gdp.csv?key=${{OFFICE_KEY}}"
every = 0.1
"""
KEY = "open-sesame"


def _feeds(daemon):
    return {feed["feed"]: feed for feed in daemon.get("/v1/feeds")}


@pytest.mark.slow
def test_feeds_run_show_their_health_and_keep_their_place_through_a_kill(tmp_path):
    (tmp_path / "inbox").mkdir()
    outcomes = "stream,period,value\ngdp,2025Q1,1\ngdp,2025Q1,2\ngdp,2025Q2,0\n"
    with Server(answer(status=500), answer(status=500), answer(outcomes)) as server:
        (tmp_path / "c.toml").write_text(CONFIG.format(url=server.url))
        arguments = tmp_path / "data", "--config", tmp_path / "c.toml"
        with Daemon(*arguments, OFFICE_KEY=KEY) as daemon:
            (tmp_path / "inbox/a.csv").write_text("stream,agent,period,mean,sd\ngdp,a,2025Q3,5,1\n")
            eventually(lambda: all(feed["last_event"] for feed in _feeds(daemon).values()))
            assert eventually(lambda: daemon.get("/v1/forecasts/latest"))[0]["period"] == "2025Q3"
            text = daemon.http.get("/metrics").text
            status = densecast("status", "--url", daemon.url).stdout
            assert KEY not in f"{_feeds(daemon)} {text} {status} {daemon.output.read_text()}"
        office = {
            (sample.name.removeprefix("densecast_feed_"), sample.labels.get("reason")): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.labels.get("feed") == "office"
        }
        assert office["failures_total", None] == office["events_total", None] == 2
        assert office["up", None] == office["set_aside", "refused"] == 1
        assert office["last_success_timestamp_seconds", None] > 0
        assert ["office", "degraded"] in [line.split()[:2] for line in status.splitlines()]
        assert "office: gdp.csv line 4: value is 0" in status
        server.answers = [answer(outcomes + "gdp,2025Q3,4\n")]
        with Daemon(*arguments, OFFICE_KEY=KEY) as daemon:
            eventually(lambda: all(f["health"] != "starting" for f in _feeds(daemon).values()))
            assert [feed["events"] for feed in _feeds(daemon).values()] == [0, 1]
            assert daemon.stop() == 0
    unset = densecast("run", "--port", 0, "--data", *arguments)
    assert (unset.returncode, "OFFICE_KEY is not set" in unset.stderr) == (2, True)


def _submit(hub, model, centre):
    rows = [
        f"2025-01-04,flu,{horizon},{day},{place},quantile,{level},{centre + 10 * (level - 0.5)}"
        for place in ("01", "US")
        for horizon, day in enumerate(("2025-01-04", "2025-01-11"))
        for level in (0.1, 0.5, 0.9)
    ]
    header = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id"
    (folder := hub / "model-output" / model).mkdir(parents=True)
    (folder / f"2025-01-04-{model}.csv").write_text("\n".join([f"{header},value", *rows, ""]))


@pytest.mark.slow
def test_a_rounds_files_dropped_into_a_watched_hub_yield_forecasts(tmp_path):
    hub = tmp_path / "hub"
    hub.mkdir()
    watch = "--watch", os.path.relpath(hub), "--watch", tmp_path / "later.csv"
    with Daemon(tmp_path / "data", "--combiners", "equal_pool", *watch) as daemon:
        _submit(hub, "team-a", 100.5)
        _submit(hub, "team-b", 102.5)

        def combined():
            rows = [row for row in daemon.get("/v1/forecasts/latest") if row["n_agents"] == 2]
            return len(rows) == 4 and rows

        rows = eventually(combined)
        assert {row["stream"] for row in rows} == {"flu/01", "flu/US"}
        assert [row["q50"] for row in rows] == pytest.approx([101.5] * 4, abs=0.5)
        assert [feed["health"] for feed in _feeds(daemon).values()] == ["ok", "failed"]
