"""Daemons under caps, and tokens for them."""

import re
import resource
import socket
from pathlib import Path

import httpx
from processes import PATIENCE, Daemon

TOKENS = {role: f"{role}-sesame" for role in ("all", "read", "write", "a", "b")}
TOKENS["b"] += "-é=="

_MEMORY = 2**30  # bytes more than it has when it is ready
_CPU = 120  # seconds


class Capped(Daemon):
    """On Linux it runs out of memory, or is killed, if a limit fails to protect it."""

    def __init__(self, folder, *arguments, **variables):
        # Arrow's own allocator reserves a gigabyte on first use, which the cap would count as used.
        # The choice is read on import, so this daemon cannot be a forked one.
        variables = {"ARROW_DEFAULT_MEMORY_POOL": "system"} | variables
        super().__init__(folder, "--combiners=equal_pool", *arguments, installed=True, **variables)
        if hasattr(resource, "prlimit"):
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            memory = int(re.search(r"VmData:\s*(\d+)", status)[1]) * 1024 + _MEMORY
            resource.prlimit(self.process.pid, resource.RLIMIT_DATA, (memory, memory))
            resource.prlimit(self.process.pid, resource.RLIMIT_CPU, (_CPU, _CPU))

    def connect(self, text, receive_buffer=None):
        """A bare connection that has sent this much."""
        connection = socket.socket()
        if receive_buffer:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        connection.settimeout(PATIENCE)
        connection.connect(("127.0.0.1", httpx.URL(self.url).port))
        connection.sendall(text.encode())
        return connection


def bearing(role):
    return {"Authorization": f"Bearer {TOKENS[role]}".encode()}
