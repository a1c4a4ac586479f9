"""Posting each forecast that has moved, with its news, to a URL.

`moves` finds what is worth posting, `signing` signs it as the Standard Webhooks convention says,
and a `webhook` sends it and keeps its place. Each reads the store at its own pace, so one that is
down holds up nothing.
"""

from ..service.service import Service
from .webhook import Webhook

__all__ = ["Webhook", "links"]


def links(service: Service) -> list[Webhook]:
    return [Webhook(name, own, service) for name, own in service.settings.webhook.items()]
