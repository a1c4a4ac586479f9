"""Fetching events from watched folders, polled URLs and named series.

`scheduler` runs each `feed` when it is due. The feed's source (`folder`, `polling` or `series`)
finds the files or downloads that have changed. `intake` reads them with `file_reading`, logs their
new events with `delivery`, and then records them as read. `health` reports how that went.

A URL is an `address`, which `http_client` fetches, and `stream_names` chooses its stream.
`data_services` knows FRED and SDMX, and `measures` turns their levels into growth rates. `link` is
the base class of Kafka topics and webhooks, which are reported among the feeds.

The feeds run within a service:

    with Service(settings) as service, Feeds(service) as feeds:
        print(feeds.health())
"""

from .scheduler import Feeds

__all__ = ["Feeds"]
