"""The gauges of the streams' state, on a real engine."""

import json
from collections import Counter

import pytest
from feeds import forecast, month, observation, series
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from densecast.daemon.engine.queue import Backlog
from densecast.daemon.ingest.requests import Decision
from densecast.daemon.metrics import Metrics, streams
from densecast.store.schema.tables import TABLES


@pytest.fixture
def pooled(make_rig):
    return make_rig(combiners="equal_pool")


def _metrics(rig, max_streams=200):
    return Metrics(rig.database, rig.engine, Backlog(), max_streams)


def _samples(metrics):
    families = text_string_to_metric_families(generate_latest(metrics.registry).decode())
    return [sample for family in families for sample in family.samples]


def _values(metrics, name, label):
    found = [each for each in _samples(metrics) if each.name == f"densecast_{name}"]
    return {each.labels[label]: each.value for each in found}


def _period(t, value=0.0, agents="a", stream="s"):
    return [*(forecast(a, t, stream=stream) for a in agents), observation(t, value, stream)]


def test_an_agent_is_silent_from_its_second_missed_period_until_it_returns(pooled):
    metrics, silent = _metrics(pooled), []
    for t, agents in enumerate(["ab", "a", "a", "a", "ab"]):
        pooled.post(*_period(t, agents=agents))
        silent.append(_values(metrics, "silent_streams", "agent"))
    assert silent == [{"a": 0, "b": count} for count in (0, 0, 1, 1, 0)]


def test_a_long_horizon_does_not_hide_an_agents_silence(pooled):
    pooled.post(forecast("far", 8, horizon=8), *(e for t in (1, 2, 3) for e in _period(t)))
    assert _values(_metrics(pooled), "silent_streams", "agent") == {"a": 0, "far": 1}


def _value(metrics, name):
    [value] = [each.value for each in _samples(metrics) if each.name == f"densecast_{name}"]
    return value


def test_a_predictor_that_is_left_out_is_counted_until_it_has_values(make_rig):
    rig = make_rig(combiners="equal_pool", stream={"s": {"agents": "dlm", "predictors": ["x"]}})
    rig.load(*(observation(month(t), t % 3) for t in range(6)))
    assert _value(_metrics(rig), "noted_streams") == 1
    rig.load(*(observation(month(t), t % 4, name) for t in range(6, 60) for name in "xs"))
    assert _value(_metrics(rig), "noted_streams") == 0


def test_a_failure_to_split_news_is_among_the_failing_streams(pooled):
    pooled.post(forecast("a", 1))
    pooled.engine.progress["s"].summary["methods"][0]["errors"]["news"] = "no"
    assert _values(_metrics(pooled), "failing_streams", "part")["news"] == 1


def test_coverage_is_that_of_the_newest_forty_scores_as_last_revised(pooled):
    pooled.load(*(e for t in range(19) for e in _period(t, 9.5)))
    assert _values(_metrics(pooled), "coverage_ratio", "stream") == {}
    pooled.post(*(e for t in range(19, 45) for e in _period(t, 0.5)))
    assert _values(_metrics(pooled), "coverage_ratio", "stream") == {"s": 26 / 40}
    pooled.restart()
    pooled.post(observation(44, -9.5), observation(0, 0.5))
    newest = "FROM scores WHERE role = 'combiner' AND period::INT >= 5"
    assert pooled.one(f"SELECT count_if(pit BETWEEN 0.05 AND 0.95) {newest}") == 25
    assert _values(_metrics(pooled), "coverage_ratio", "stream") == {"s": 25 / 40}


def test_the_particles_state_and_a_failed_refit_outlast_a_restart(make_rig):
    rig = make_rig(combiner={"bps": {"min_diversity": 0}})
    rig.post(*series(12))
    done = rig.finish_refit()
    rig.submit(Decision("s", "adopt", json.dumps(json.loads(done.content) | {"error": "no"})))
    rig.restart()
    rig.stream()
    metrics = _metrics(rig)
    last = "SELECT diversity FROM diagnostics WHERE name = 'bps' AND kind = 'step' AND step = 12"
    expected = pytest.approx(rig.one(last), abs=1e-4)
    assert _values(metrics, "diversity_ratio", "method") == {"bps": expected}
    assert _values(metrics, "streams", "health") == {"ok": 0, "degraded": 1, "failed": 0}
    failing = [s for s in _samples(metrics) if s.name == "densecast_failing_streams" and s.value]
    assert [(s.labels, s.value) for s in failing] == [({"method": "bps", "part": "refit"}, 1)]
    rig.submit(Decision("s", "refit"))
    rig.submit(rig.finish_refit())
    assert _values(metrics, "streams", "health")["ok"] == 1
    assert _values(metrics, "diversity_ratio", "method")["bps"] > rig.one(last)


def test_streams_without_series_show_the_worst_of_their_values(pooled):
    for stream, misses in (("a", 0), ("b", 5), ("c", 15), ("d", 1)):
        pooled.load(*(e for t in range(20) for e in _period(t, 9.5 * (t < misses), "x", stream)))
    assert _values(_metrics(pooled, 1), "coverage_ratio", "stream") == {"a": 1, "": 0.25}
    assert _values(_metrics(pooled, 0), "coverage_ratio", "stream") == {"": 0.25}
    assert _values(_metrics(pooled, 0), "forecast", "stream") == {}


def test_a_stream_keeps_its_series_when_others_come(pooled):
    metrics = _metrics(pooled, 2)
    for stream, shown in (("z", "z"), ("y", "yz"), ("a", "yz")):
        pooled.post(forecast("a", 1, stream=stream))
        assert _values(metrics, "forecast", "stream").keys() == set(shown)


def test_senders_cannot_raise_the_number_of_series_past_its_bound(make_rig, monkeypatch):
    monkeypatch.setattr(streams, "MIN_OUTCOMES", 1)
    monkeypatch.setattr(streams, "MAX_AGENTS", 3)
    rig = make_rig(combiner={"bps": {"refit_every": 1}})
    metrics, counts = _metrics(rig, max_streams=1), []
    for stream, horizons in (("a", range(1, 13)), ("b", [1, 2])):
        agents = [f"{stream}{number}" for number in range(4)]
        events = [forecast(a, 20, stream=stream, horizon=h) for a in agents for h in horizons]
        rig.load(*events, observation(20, 0.5, stream))
        counts.append(len(_samples(metrics)))
    assert counts[0] == counts[1]
    assert sum(bool(s.labels.get("stream")) for s in _samples(metrics)) == 120
    rest = [s.labels for s in _samples(metrics) if not s.labels.get("stream")]
    owners = Counter(each.get("method") or each.get("combiner") for each in rest)
    assert owners.keys() == {"bps", "equal_pool", None}
    assert owners.pop(None) <= 100
    assert max(owners.values()) <= 60
    assert _values(metrics, "silent_streams", "agent").keys() == {"a0", "a1", "a2", ""}


def test_a_scrape_reads_nothing_that_grows_with_history(pooled):
    sizes = []
    for start, end in ((0, 50), (50, 99)):
        pooled.load(*(e for t in range(start, end) for e in _period(month(t))))
        summary = pooled.engine.progress["s"].summary
        sizes.append((len(json.dumps(summary)), len(_samples(_metrics(pooled)))))
    assert sizes[0] == sizes[1]
    for table in ("log", "records", *TABLES):
        pooled.rows(f"DROP TABLE raw.{table}")
    assert len(_samples(_metrics(pooled))) == sizes[0][1]


def test_names_stay_text_in_labels(pooled):
    names = ['a"} 1 # {b="', "back\\nslash\\", "é\u2028流 🙂", "'; DROP TABLE raw.latest; --"]
    pooled.post(*(forecast(name, 1, stream=name) for name in names))
    metrics = _metrics(pooled)
    assert _values(metrics, "forecast", "stream").keys() == set(names)
    assert _values(metrics, "silent_streams", "agent").keys() == set(names)
