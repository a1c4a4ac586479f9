"""Prometheus, with the files in deploy/, scrapes a daemon that has a token."""

import json
import math
import re
import shutil
import subprocess
from pathlib import Path
from string import Template

import httpx
import pytest
import yaml
from feeds import forecast, series
from processes import Daemon, eventually
from programs import program
from prometheus_client.parser import text_string_to_metric_families
from servers import Server, answer

from densecast.daemon import health

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
FILES = ROOT / "deploy" / "prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/densecast.json").read_text())
GROUPS = yaml.safe_load((FILES / "alerts.yml").read_text())["groups"]
RULES = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}
MANUAL = (ROOT / "docs" / "guides/monitoring.md").read_text()
CONFIG = """
combiners = "bps,equal_pool"
max_metric_streams = 1
[combiner.bps]
particles = 128
sweeps = 8
refit_every = 4
[feed.inbox]
path = "inbox"
[feed.lost]
path = "nowhere"
[webhook.desk]
url = "${HOOK}"
secret = "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
"""


def _promtool(*arguments, **options):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=FILES, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """It has something for every panel: refits, a silent agent, a bad file and failing feeds."""
    folder = tmp_path_factory.mktemp("daemon")
    (folder / "inbox").mkdir()
    (folder / "inbox" / "good.csv").write_text("stream,period,value\nz,2001,1\n")
    (folder / "inbox" / "bad.csv").write_text("nothing,useful\n1,2\n")
    (folder / "c.toml").write_text(CONFIG)
    tokens = {"DENSECAST_TOKEN": "master", "DENSECAST_READ_TOKEN": "reader"}
    run = folder / "data", "--config", folder / "c.toml"
    with Server(answer(status=503)) as hook, Daemon(*run, HOOK=hook.url, **tokens) as daemon:
        daemon.http.headers["Authorization"] = "Bearer master"
        assert daemon.post(forecast("quiet", "2000-01"), *series(24), history=True).is_success
        eventually(lambda: daemon.get("/v1/feeds")[0]["set_aside"])
        eventually(lambda: len(daemon.get("/v1/streams")) == 2)
        yield daemon


@pytest.fixture(scope="module")
def prometheus(request, tmp_path_factory):
    """Asks its API. Only the target, the token and the intervals differ from deploy/'s."""
    command, daemon = program("prometheus"), request.getfixturevalue("daemon")
    folder = shutil.copytree(FILES, tmp_path_factory.mktemp("prometheus"), dirs_exist_ok=True)
    config = yaml.safe_load((folder / "prometheus.yml").read_text())
    config["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (folder / "targets.yml").write_text(f"- targets: ['{daemon.url.removeprefix('http://')}']")
    (folder / "read_token").write_text("reader\n")
    with (log := folder / "log").open("w") as errors:
        process = subprocess.Popen(
            [
                command,
                f"--config.file={folder / 'prometheus.yml'}",
                f"--storage.tsdb.path={folder / 'data'}",
                "--web.listen-address=127.0.0.1:0",
            ],
            stderr=errors,
        )
    try:
        eventually(lambda: process.poll() is not None or "ready to receive" in log.read_text())
        assert process.poll() is None, log.read_text()
        address = eventually(lambda: re.search(r"address=(127.0.0.1:[1-9]\d*)", log.read_text()))
        with httpx.Client(base_url=f"http://{address[1]}/api/v1", trust_env=False) as http:

            def ask(path, **parameters):
                return http.get(path, params=parameters).raise_for_status().json()["data"]

            eventually(lambda: ask("query", query="up")["result"])
            assert [each["lastError"] for each in ask("targets")["activeTargets"]] == [""]
            yield ask
    finally:
        process.kill()
        process.wait()


def _values(prometheus, query):
    values = [float(each["value"][1]) for each in prometheus("query", query=query)["result"]]
    return [value for value in values if math.isfinite(value)]


def test_every_panels_query_returns_data(prometheus, daemon):
    chosen = {"__rate_interval": "1m"}
    for variable in DASHBOARD["templating"]["list"]:  # each takes its first option, as in Grafana
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        match = {"match[]": Template(selector).substitute(chosen)}
        chosen[variable["name"]] = min(prometheus(f"label/{label}/values", **match))
    daemon.post(*series(32)[4 * 24 :], history=True)  # a rate needs work between two scrapes
    eventually(lambda: _values(prometheus, "increase(densecast_refits_total[1h]) > 0"))
    eventually(lambda: _values(prometheus, "increase(densecast_publish_seconds_count[1h]) > 0"))
    eventually(lambda: _values(prometheus, 'ALERTS{alertname="DensecastFeedFailing",feed="lost"}'))
    queries = [each["expr"] for panel in DASHBOARD["panels"] for each in panel.get("targets", [])]
    filled = [Template(query).substitute(chosen) for query in queries]
    assert len(filled) > 25
    assert [query for query in filled if not _values(prometheus, query)] == []


def test_every_alert_reads_series_that_the_daemon_has(prometheus):
    expressions = " ".join(rule["expr"] for rule in RULES.values())
    selectors = re.findall(r"densecast_\w+(?:\{.*?\})?", expressions)
    assert len(selectors) > len(RULES)
    assert [each for each in selectors if not _values(prometheus, each)] == []


def test_prometheus_sees_a_forecast_go_stale(prometheus, daemon):
    assert _values(prometheus, "densecast_stale_panels_total") == [0]
    for agent, day in (("a", "2026-07-01"), ("b", "2026-07-01"), ("b", "2026-09-20")):
        daemon.post(forecast(agent, "2026Q3", int(day[-2:]), stream="zz", issued_at=day))
    eventually(lambda: _values(prometheus, "densecast_stale_panels_total > 0"))


def test_grafana_charts_what_each_alert_reads():
    read = set(re.findall(r"densecast_\w+", " ".join(rule["expr"] for rule in RULES.values())))
    assert read - set(re.findall(r"densecast_\w+", json.dumps(DASHBOARD))) == set()


def test_the_dashboard_judges_by_the_alerts_thresholds():
    assert RULES["DensecastCalibrationLost"]["expr"].endswith(f"< {health.LEAST_COVERAGE}")
    assert RULES["DensecastParticlesCollapsed"]["expr"].endswith(f"< {health.LEAST_DIVERSITY}")
    assert f"< 2^{math.log2(health.LEAST_DISK):g}\n" in RULES["DensecastDiskFilling"]["expr"]


def test_promtool_passes_the_metrics_and_the_manual_names_each(daemon):
    text = daemon.http.get("/metrics").text
    _promtool("check", "metrics", input=text)
    names = [family.name for family in text_string_to_metric_families(text)]
    assert [name for name in names if not name.startswith("densecast_")] == []
    own = [name.removeprefix("densecast_") for name in names if "_process_" not in name]
    assert [name for name in own if not re.search(f"`{name}(_total)?`", MANUAL)] == []


def test_promtool_passes_the_config_and_its_rules():
    assert f"{len(RULES)} rules found" in _promtool("check", "config", "prometheus.yml")


def test_every_alert_has_a_passing_unit_test_and_a_row_in_the_manual():
    _promtool("test", "rules", "alerts.test.yml", "alerts.week.test.yml")
    tests = yaml.safe_load((FILES / "alerts.test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == set(RULES)
    assert set(re.findall(r"^\| `(Densecast\w+)`", MANUAL, re.MULTILINE)) == set(RULES)
