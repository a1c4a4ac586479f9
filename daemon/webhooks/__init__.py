"""Posting each forecast that has moved, with its news, to a URL.

`moves` finds what to post, and `webhook` signs it, sends it and records how far it has got. Each
webhook reads the store at its own pace, so one that is down holds up nothing else. `Feeds(service,
links(service))` runs them.
"""

from ..service.service import Service
from .webhook import Webhook

__all__ = ["Webhook", "links"]


def links(service: Service) -> list[Webhook]:
    """Return a link for each webhook in the service's settings."""
    return [Webhook(name, own, service) for name, own in service.settings.webhook.items()]
