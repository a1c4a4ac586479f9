"""Producers that send one key to different partitions."""

import json
import time

import numpy as np
import pytest
from confluent_kafka import Producer
from feeds import forecast, observation
from processes import PATIENCE, eventually

from densecast.config.feeds import KafkaSettings
from densecast.daemon.kafka import partitions
from densecast.daemon.kafka.broker import Broker
from densecast.daemon.kafka.partitions import SplitGroups

JAVA, PYTHON = "murmur2_random", "consistent_random"
KEY = "flu"  # which they send to partitions 1 and 0


def _send(cluster, event, partitioner, **rest):
    cluster.send(event, key=KEY, partition=-1, partitioner=partitioner, **rest)


def test_forecasts_on_a_slower_partition_still_come_before_their_outcomes(cluster, connect):
    for n in (1, 2, 3):
        _send(cluster, forecast("a", n, stream="flu/NY"), JAVA, timestamp=2 * n)
        _send(cluster, observation(n, 0.0, "flu/NY"), PYTHON, timestamp=2 * n + 1)
    cluster.delay(2, 200)
    daemon = connect()
    eventually(lambda: daemon.health()["events"] == 6)
    assert daemon.logged() == ["forecast", "observation"] * 3
    health = daemon.health()
    assert (health["health"], health["set_aside"]) == ("degraded", {"split_group": 1})
    assert "'flu' are on partitions 0 and 1" in health["problems"][0]
    assert "murmur2_random" in health["problems"][0]


def test_groups_that_keep_to_their_partitions_are_healthy(cluster, connect):
    for partition, group in enumerate(("east", "west")):
        events = [forecast("a", 1, stream=f"{group}/{n}") for n in (1, 2)]
        cluster.send(*events, partition=partition, key=group)
    daemon = connect()
    eventually(lambda: daemon.health()["events"] == 4)
    assert daemon.health()["health"] == "ok"


@pytest.mark.parametrize("owned", [0, 1])
def test_a_daemon_sees_that_its_group_also_goes_to_another(cluster, connect, monkeypatch, owned):
    monkeypatch.setattr("densecast.daemon.kafka.inbound._LOOK_EVERY", 0.2)
    own, other = (JAVA, PYTHON) if owned else (PYTHON, JAVA)
    _send(cluster, forecast("a", 1, stream="flu/NY"), own)
    cluster.send(forecast("a", 1, stream="gdp"), partition=1 - owned, key="gdp")
    daemon = connect(partitions=[owned])
    eventually(lambda: daemon.health()["events"] == 1)
    assert daemon.health()["health"] == "ok"
    _send(cluster, observation(1, 0.0, "flu/NY"), other)
    eventually(lambda: daemon.health()["health"] == "degraded")
    assert (daemon.health()["set_aside"], daemon.logged()) == ({"split_group": 1}, ["forecast"])


def test_a_split_is_forgotten_a_day_after_it_was_last_seen(monkeypatch):
    splits, now = SplitGroups(owned=[0]), time.monotonic()
    for key, partition in [(b"a", 0), (b"a", 1), (b"theirs", 1), (b"theirs", 2)]:
        splits.note(key, partition)
    assert len(splits.problems()) == 1
    monkeypatch.setattr("densecast.daemon.kafka.partitions.monotonic", lambda: now + 90_000)
    assert not splits.problems()


@pytest.mark.slow
def test_a_backlog_is_merged_by_time_in_bounded_memory(cluster, monkeypatch):
    monkeypatch.setattr(partitions, "_HELD_BYTES", 20_000)
    producer = Producer({"bootstrap.servers": cluster.address, "batch.num.messages": 100})
    for n, partition in enumerate(np.random.default_rng(0).random(3_000) < 0.1, 1):
        producer.produce("events", json.dumps(n), partition=int(partition), timestamp=n)
    assert not producer.flush(PATIENCE)
    with Broker(KafkaSettings(brokers=cluster.address, events="events")).reader("events") as reader:
        ends = {each: reader.span(each)[1] for each in reader.partitions()}
        cluster.delay(2, 300)
        merged, taken, held = partitions.PartitionMerger(reader, {0: 0, 1: 0}, ends), [], []
        while len(taken) < 3_000:
            taken += [json.loads(each.value()) for each in merged.take(50)]
            held.append(len(merged._lanes[0].messages))
    assert taken == [*range(1, 3_001)]
    assert 0 < max(held) < 200
