"""What health says when a cluster cannot be used."""

import pytest
from confluent_kafka import KafkaError
from feeds import forecast
from mock_kafka import LIST_OFFSETS, PRODUCE, listener, untrusted_tls, wrong_password
from processes import eventually

from densecast.config import InputError
from densecast.config.feeds import KafkaSettings
from densecast.daemon.feeds.health import FeedError
from densecast.daemon.kafka.broker import Broker
from densecast.daemon.kafka.topic_writer import OutgoingMessage, open_writer

TLS = {"security.protocol": "SSL"}
SASL = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN"}
SASL |= {"sasl.username": "densecast", "sasl.password": "hunter2"}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("densecast.daemon.kafka.broker.PATIENCE", 2)


def _failure(address, options):
    broker = Broker(KafkaSettings(brokers=address, events="events", options=options))
    with pytest.raises(FeedError) as caught, broker.reader("events") as reader:
        reader.partitions()
    return str(caught.value)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(("options", "words"), [(TLS, "security.protocol SSL"), (SASL, "SASL")])
def test_security_that_the_listener_lacks_is_named(cluster, options, words):
    assert words in _failure(cluster.address, options)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("serve", "options", "words"),
    [
        (untrusted_tls, TLS, "certificate verify failed"),
        (untrusted_tls, {}, "security.protocol"),
        (wrong_password, SASL, "Invalid username or password ***"),
    ],
)
def test_a_refused_connection_gives_its_cause_and_no_password(serve, options, words):
    with listener(serve) as address:
        assert words in _failure(address, options)


def test_a_bad_option_is_refused_without_its_secret(cluster, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    options = {"security.protocol": "${SECRET}"}
    with pytest.raises(InputError, match=r"security\.protocol") as caught:
        Broker(KafkaSettings(brokers=cluster.address, events="events", options=options))
    assert "hunter2" not in str(caught.value)


def test_a_forbidden_topic_is_not_taken_for_a_missing_one(cluster):
    cluster.refuse_topic("events", KafkaError.TOPIC_AUTHORIZATION_FAILED)
    assert _failure(cluster.address, {}).endswith("Topic authorization failed)")
    cluster.refuse_topic("events", KafkaError.UNKNOWN_TOPIC_OR_PART)
    assert "has it been created?" in _failure(cluster.address, {})


def test_a_write_that_times_out_says_why(cluster, monkeypatch):
    monkeypatch.setattr("densecast.daemon.kafka.broker._PRODUCER", {"message.timeout.ms": 2_000})
    broker = Broker(KafkaSettings(brokers=cluster.address, forecasts="forecasts"))

    def write():
        with open_writer(broker, "forecasts", None, set()) as topic:
            cluster.set_up(1, False)
            cluster.set_up(2, False)
            topic.send([OutgoingMessage("a", b"key", b"value")])

    with pytest.raises(FeedError, match=r"cannot write to forecasts.*Connect"):
        write()


@pytest.mark.slow
@pytest.mark.parametrize(("request_kind", "link"), [(LIST_OFFSETS, 0), (PRODUCE, 1)])
def test_a_refusal_shows_in_health_and_loses_nothing(cluster, connect, request_kind, link):
    cluster.send(forecast("a", 1), key="s")
    cluster.refuse(request_kind, *[KafkaError.TOPIC_AUTHORIZATION_FAILED] * 2)
    daemon = connect(**{"forecasts": "forecasts"} if link else {})
    eventually(lambda: "authorization failed" in str(daemon.health(link)["error"]))
    eventually(lambda: (daemon.health(link)["health"], daemon.health(link)["events"]) == ("ok", 1))
    assert (daemon.logged(), len(cluster.read("forecasts"))) == (["forecast"], link)


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
def test_another_daemons_partition_may_be_down(cluster, connect):
    cluster.send(forecast("a", 1), key="s")
    cluster.set_up(2, False)
    daemon = connect(partitions=[0])
    eventually(lambda: daemon.health()["events"] == 1)
    assert daemon.health()["health"] == "ok"
