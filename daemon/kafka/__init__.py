"""Reading events from a Kafka topic, and writing forecasts to another.

`inbound` reads the events, with its `partitions` merged in order of time. `outbound` sends the
forecasts. Both write through a `topic_writer`, and get their clients from `broker`.

The store records how far each has got, and Kafka's own offsets only follow it. After any failure a
link connects again, and goes on from there. `Feeds(service, links(service))` runs them.
"""

from ..service.service import Service
from .broker import Broker, Link
from .inbound import Inbound
from .outbound import Outbound

__all__ = ["Link", "links"]


def links(service: Service) -> list[Link]:
    """Return a link for each topic in the service's settings."""
    if (settings := service.settings.kafka) is None:
        return []
    broker = Broker(settings)
    topics = (Inbound, settings.events), (Outbound, settings.forecasts)
    return [kind(topic, broker, service) for kind, topic in topics if topic]
