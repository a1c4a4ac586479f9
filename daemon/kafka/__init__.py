"""Events in from a Kafka topic, and forecasts out to another.

The store says how far each has got, and Kafka's own offsets only follow it. After any failure a
`link` connects afresh, and goes on from there. Events are taken in the order of time
(`merging`), and health shows a group that comes on several partitions (`splits`).
"""

from ..service.service import Service
from .broker import Broker, Link
from .inbound import Inbound
from .outbound import Outbound

__all__ = ["Link", "links"]


def links(service: Service) -> list[Link]:
    if (settings := service.settings.kafka) is None:
        return []
    broker = Broker(settings)
    topics = (Inbound, settings.events), (Outbound, settings.forecasts)
    return [kind(topic, broker, service) for kind, topic in topics if topic]
