"""One direction of traffic with Kafka."""

from ..feeds import link
from ..service.service import Service
from .broker import Broker


class Link(link.Link):
    def __init__(self, topic: str, broker: Broker, service: Service) -> None:
        super().__init__("kafka", topic, f"{broker.settings.brokers}/{topic}", service)
        self._topic, self._broker = topic, broker
        self.stale_after = broker.settings.stale_after.total_seconds()


def key_of(group: str) -> bytes:
    return group.removesuffix("/").encode()
