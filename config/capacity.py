"""The limits that an operator may move. Those that are fixed are in `limits`."""

from datetime import timedelta

from pydantic import Field

from .densities import Strict
from .durations import Duration


class CapacitySettings(Strict):
    # One request
    max_body_bytes: int = Field(16 * 2**20, ge=1_024)
    max_request_events: int = Field(200_000, ge=1)
    # The store, and each stream in it
    max_streams: int = Field(100_000, ge=1)
    max_agents: int = Field(1_000, ge=1)
    max_horizons: int = Field(1_000, ge=1)
    max_variables: int = Field(1_000, ge=1)
    max_gap: int = Field(1_000_000, ge=1)
    # Each token
    max_request_rate: float = Field(2_000, ge=0.001, le=1e9)
    max_pending_requests: int = Field(1_000, ge=1)
    max_pending_bytes: int = Field(128 * 2**20, ge=1)
    # The daemon
    max_backlog: int = Field(1_000_000, ge=1)
    min_free_bytes: int = Field(64 * 2**20, ge=0)
    max_subscribers: int = Field(256, ge=0)
    stall_timeout: Duration = timedelta(minutes=1)
