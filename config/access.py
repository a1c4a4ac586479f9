"""Where the daemon listens, and who may do what there."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from .densities import Strict
from .errors import InputError
from .names import Name, Names


def clean_token(value: object) -> str:
    """Return a token without surrounding space, which a header would lose.

    Errors never quote it.
    """
    if isinstance(value, SecretStr):
        value = value.get_secret_value()
    if not isinstance(value, str) or not value.strip():
        raise ValueError("a token must be text, and not empty")
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", value.strip()):
        raise ValueError("a token cannot hold control characters")
    return value.strip()


def _by_agent(value: object) -> object:
    """Parse `AGENT=TOKEN,...` from a variable into a table. A table passes as it is."""
    if isinstance(value, str):
        pairs = [part.partition("=") for part in value.split(",") if part.strip()]
        value = {agent.strip(): token for agent, _, token in pairs}
        # A token that ends in "=", given without its agent, must not be named in an error.
        if len(value) < len(pairs) or not all(token.strip("= ") for token in value.values()):
            raise ValueError("write AGENT=TOKEN once for each agent, separated by commas")
    if not isinstance(value, dict):
        raise ValueError("it must be a table of each agent's token")
    return value


Token = Annotated[SecretStr, BeforeValidator(clean_token)]


class AccessSettings(Strict):
    """The daemon's address, its tokens and its TLS files."""

    host: str = "127.0.0.1"
    port: int = Field(8750, ge=0, le=65_535)
    token: Token | None = None
    read_token: Token | None = None
    write_token: Token | None = None
    agent_tokens: Annotated[dict[Name, Token], BeforeValidator(_by_agent)] = {}
    allow_anonymous: bool = False
    allowed_hosts: Names = []
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None

    @property
    def tokens(self) -> list[SecretStr]:
        given = self.token, self.read_token, self.write_token, *self.agent_tokens.values()
        return [token for token in given if token]

    def check_exposure(self) -> None:
        """Refuse to serve other machines without a token, unless that is what was asked for."""
        if not (is_loopback(self.host) or self.tokens or self.allow_anonymous):
            raise InputError(
                f"host is {self.host!r}, so anyone who can reach it could read and post; "
                "set DENSECAST_TOKEN, or allow that with --allow-anonymous"
            )

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if len(set(self.tokens)) < len(self.tokens):
            raise ValueError("token, read_token, write_token and agent_tokens must all differ")
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key is set, so tls_cert must be too")
        return self


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
