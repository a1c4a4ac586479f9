"""The Python client of a running daemon, which the commands use too."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel

from ..config import InputError, Problem
from ..config.access import clean_token, is_loopback
from ..store.files import drafting
from .outlook.choices import Given, write_given

if TYPE_CHECKING:  # these are slow to import, and most commands call no daemon
    import ssl

    import httpx

DEFAULT_URL = "http://127.0.0.1:8750"
ADDRESS_FILE = "daemon.url"
"""In the data folder, while a daemon runs."""

Row = dict[str, Any]


class DaemonError(RuntimeError):
    """The daemon could not be started or reached, or refused for a reason other than bad input.

    Args:
        message: What went wrong.
        status: The HTTP status, or None if there was no answer.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """A connection to a daemon. Bad input raises `InputError`, and other failures `DaemonError`.

    Use it in a `with` block, or call `close`. Rows are dictionaries, with times as ISO 8601 text.

    Args:
        url: The daemon's address.
        token: The bearer token. It defaults to `DENSECAST_TOKEN`.
        timeout: Seconds to wait for an answer. None waits as long as the work takes.
        ca: A PEM file of the authorities to trust. It defaults to `DENSECAST_TLS_CA`.
        patience: Seconds for which to retry while the daemon answers that it is busy.

    >>> with Client("http://127.0.0.1:8750") as client:
    ...     event = {"type": "observation", "stream": "cpi", "period": "2026-09", "value": 2.5}
    ...     client.send(event)["accepted"]
    1
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        timeout: float | None = None,
        *,
        ca: str | Path | None = None,
        patience: float = 60,
    ) -> None:
        import httpx

        self.url = url if "://" in url else f"http://{url}"
        self.patience = patience
        token = token or os.environ.get("DENSECAST_TOKEN")
        ca = ca or os.environ.get("DENSECAST_TLS_CA")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers=_token_header(token) if token else {},
                verify=_ssl_context(ca) if ca else True,
                timeout=httpx.Timeout(timeout, connect=10),
                trust_env=not is_loopback(httpx.URL(self.url).host),
            )
        except httpx.InvalidURL as error:
            raise InputError(f"{url!r} is not a URL: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._http.close()

    def send(
        self,
        events: Mapping[str, Any] | BaseModel | Iterable[Mapping[str, Any] | BaseModel],
        *,
        history: bool = False,
        wait: bool = False,
        hub: Mapping[str, Any] | None = None,
    ) -> Row:
        """Post events, and return once they are durable. One bad event refuses them all.

        Args:
            events: One event or several, as dictionaries or models.
            history: Whether they are the past, to be replayed in the order in which they became
                known.
            wait: Whether to wait until the forecasts reflect them.
            hub: For each target, the `levels`, `lower` and `upper` that its hub has set.

        Returns:
            The numbers `accepted` and `duplicates`, and the log's last `seq`.
        """
        if hasattr(events, "columns"):
            advice = "densecast.daemon.readers.read_frame(table, name).events"
            raise InputError(f"events is a table; send {advice}, with history=True")
        listed = [events] if isinstance(events, Mapping | BaseModel) else list(events)
        body = json.dumps(listed, default=_plain)
        rules = json.dumps(hub, default=_plain, separators=(",", ":")) if hub else None
        return self._call("POST", "/v1/events", body, history=history, wait=wait, hub=rules)

    def issued(self, stream: str) -> list[Row]:
        """Return the packed density of each version of `stream` that may be scored."""
        return self._call("GET", "/v1/forecasts/issued", stream=stream)

    def latest(self, stream: str | None = None, combiner: str | None = None) -> list[Row]:
        """Return the rows of `latest_forecasts`: the newest version at each horizon.

        Args:
            stream: Only this stream.
            combiner: Only this combiner.
        """
        return self._call("GET", "/v1/forecasts/latest", stream=stream, combiner=combiner)

    def open(self, stream: str | None = None, combiner: str | None = None) -> list[Row]:
        """Return the rows of `open_forecasts`: the current version for each unobserved period.

        Args:
            stream: Only this stream.
            combiner: Only this combiner.
        """
        return self._call("GET", "/v1/forecasts/open", stream=stream, combiner=combiner)

    def explain(
        self,
        stream: str,
        period: str | int | None = None,
        *,
        since: str | date | None = None,
        until: str | date | None = None,
        combiner: str | None = None,
        variable: str | None = None,
    ) -> list[Row]:
        """Split the move of a combined forecast among its causes.

        Args:
            stream: The stream's name.
            period: The period that was forecast. The default is the first open one that has moved.
            since: Start from the version that stood at this time, rather than the first.
            until: End at the version that stood at this time, rather than the current one.
            combiner: Whose forecast to explain. The default is `auto`, if it is published.
            variable: Only this variable.

        Returns:
            A row for each variable, with `before`, `after`, `change` and its `parts`, largest
            first.
        """
        return self._call(
            "GET",
            "/v1/forecasts/explain",
            stream=stream,
            period=period,
            since=since,
            until=until,
            combiner=combiner,
            variable=variable,
        )

    def forecasts(
        self, stream: str, period: str | int | None = None, as_of: str | date | None = None
    ) -> list[Row]:
        """Return a stream's issued versions, oldest first, as rows of `forecasts`.

        Args:
            stream: The stream's name.
            period: Only the forecasts of this period.
            as_of: Only those issued by this time. A date means the end of that day.
        """
        return self._call("GET", "/v1/forecasts", stream=stream, period=period, as_of=as_of)

    def density(
        self,
        stream: str,
        period: str | int,
        *,
        horizon: int | None = None,
        combiner: str | None = None,
        variable: str | None = None,
        given: Mapping[str, float] | None = None,
        draws: int | None = None,
        quantiles: Sequence[float] = (),
        cdf: Sequence[float] = (),
        seed: int = 0,
    ) -> list[Row]:
        """Draw from, or evaluate, the forecast of a period that has no outcome yet.

        Args:
            stream: The stream's name.
            period: The period that was forecast.
            horizon: Only this horizon.
            combiner: Only this combiner.
            variable: Only this variable's marginal density.
            given: Values of some variables, on which the others are conditioned.
            draws: How many draws to return. The default is 1,000, if nothing else is asked for.
            quantiles: Levels at which to give quantiles.
            cdf: Values at which to give the CDF.
            seed: The seed of the draws.

        Returns:
            A row for each horizon and combiner, with the `draws`, `quantiles` or `cdf` asked for.
        """
        return self._call(
            "GET",
            "/v1/forecasts/density",
            stream=stream,
            period=period,
            horizon=horizon,
            combiner=combiner,
            variable=variable,
            given=[f"{name}:{value}" for name, value in (given or {}).items()],
            draws=draws,
            quantiles=list(quantiles),
            cdf=list(cdf),
            seed=seed,
        )

    def paths(
        self,
        stream: str,
        span: str | int | None = None,
        *,
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """Draw joint paths over a stream's open periods.

        Args:
            stream: The stream's name.
            span: A period such as `2026`, or a range such as `2026Q2..2027Q1`. The default is all
                the open periods.
            combiner: Only this combiner.
            variable: Only this variable.
            given: A scenario, such as `{"rate": 0.1}` throughout or `{"rate": [0.1, None, 0.5]}`.
            draws: How many paths to draw. The default is 1,000.
            seed: The seed of the draws.

        Returns:
            A row for each combiner and variable, with `periods`, and `draws` as lists over them.
        """
        return self._call(
            "GET",
            "/v1/forecasts/paths",
            stream=stream,
            span=span,
            combiner=combiner,
            variable=variable,
            given=write_given(given),
            draws=draws,
            seed=seed,
        )

    def aggregate(
        self,
        stream: str,
        span: str | int | None = None,
        statistic: str = "mean",
        *,
        values: str | None = None,
        above: float | None = None,
        below: float | None = None,
        quantiles: Sequence[float] = (),
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """Forecast a statistic of several periods, with those already observed filled in.

        Args:
            stream: The stream's name.
            span: The periods, as in `paths`.
            statistic: `mean`, `sum`, `min`, `max`, or in percent `growth` or `average_growth`.
            values: For growth, what the stream holds: `percent`, `fraction`, `annualised`, `log`,
                `log_percent`, `log_annualised` or `level`.
            above: Add the `probability` that the statistic is strictly above this.
            below: Likewise below this. With `above`, the probability is of lying between them.
            quantiles: Further levels at which to give quantiles.
            combiner: Only this combiner.
            variable: Only this variable.
            given: A scenario, as in `paths`.
            draws: How many paths to draw. The default is 20,000.
            seed: The seed of the draws.

        Returns:
            A row for each combiner and variable, with the `mean`, `sd` and `q05` to `q95`.
        """
        return self._call(
            "GET",
            "/v1/forecasts/aggregate",
            stream=stream,
            span=span,
            statistic=statistic,
            values=values,
            above=above,
            below=below,
            quantiles=list(quantiles),
            combiner=combiner,
            variable=variable,
            given=write_given(given),
            draws=draws,
            seed=seed,
        )

    def probability(
        self,
        stream: str,
        span: str | int | None = None,
        *,
        above: float | None = None,
        below: float | None = None,
        running: int = 1,
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """Give the chance that the value stays within bounds for some periods in a row.

        Args:
            stream: The stream's name.
            span: The periods, as in `paths`. With none, a run may begin among the last outcomes.
            above: The value must be strictly above this.
            below: The value must be strictly below this. Give either bound, or both.
            running: For how many periods in a row.
            combiner: Only this combiner.
            variable: Only this variable.
            given: A scenario, as in `paths`.
            draws: How many paths to draw. The default is 20,000.
            seed: The seed of the draws.

        Returns:
            A row for each combiner and variable, with the `probability`, and each period's own in
            `by_period`.
        """
        return self._call(
            "GET",
            "/v1/forecasts/probability",
            stream=stream,
            span=span,
            above=above,
            below=below,
            running=running,
            combiner=combiner,
            variable=variable,
            given=write_given(given),
            draws=draws,
            seed=seed,
        )

    def health(self) -> Row:
        """Return the daemon's own `health`, its `troubles`, and its `backlog` of events."""
        return self._call("GET", "/v1/health")

    def streams(self) -> list[Row]:
        """Return a row for each stream, with its agents, combiners, counts and health."""
        return self._call("GET", "/v1/streams")

    def delete(self, stream: str) -> Row:
        """Remove `stream` for good, with its events and all that was issued."""
        return self._call("DELETE", "/v1/streams", stream=stream)

    def rename(self, stream: str, to: str) -> Row:
        """Give `stream` the name `to`. The answer has its `group`, which may have changed."""
        return self._call("POST", "/v1/streams/rename", stream=stream, to=to)

    def feeds(self) -> list[Row]:
        """Return a row for each feed, Kafka topic and webhook, with its health."""
        return self._call("GET", "/v1/feeds")

    def verify(self) -> list[Row]:
        """Have the daemon replay its log, and return a row for each stream with any `problem`."""
        return self._call("POST", "/v1/verify")

    def backup(self, file: str | Path) -> None:
        """Download the whole store into `file`, which appears only once it is complete."""
        import httpx

        try:
            with self._http.stream("POST", "/v1/backup") as response:
                if not response.is_success:
                    response.read()
                    self._answer(response)
                with drafting(Path(file)) as draft, draft.open("wb") as sink:
                    sink.writelines(response.iter_bytes())
        except httpx.HTTPError as error:
            raise self._unreachable(error) from None

    def _call(self, method: str, path: str, body: str | None = None, **parameters: Any) -> Any:
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._answer(self._request(method, path, body, given))

    def _answer(self, response: "httpx.Response") -> Any:
        """Return a response's JSON, or raise the error that it reports."""
        try:
            answer = response.json()
            if response.is_success:
                return answer
            if response.status_code == 401:
                why = "the token is missing or wrong; set DENSECAST_TOKEN"
                raise DaemonError(f"{self.url} refused: {why}", 401)
            if response.status_code == 422:
                problems = [Problem(**problem) for problem in answer["problems"]]
            else:
                raise DaemonError(f"{self.url} refused: {answer['detail']}", response.status_code)
        except (ValueError, KeyError, TypeError):
            status = response.status_code
            raise DaemonError(f"{self.url} gave an unexpected answer ({status})", status) from None
        raise InputError(problems)

    def _request(self, method: str, path: str, body: str | None, given: Row) -> "httpx.Response":
        """Send a request, and retry as `Retry-After` says for up to `patience` seconds."""
        import httpx

        waited = 0.0
        while True:
            try:
                response = self._http.request(method, path, content=body, params=given)
            except httpx.HTTPError as error:
                raise self._unreachable(error) from None
            pause = response.headers.get("retry-after", "")
            if response.status_code not in (429, 503) or not pause.isdecimal():
                return response
            if (waited := waited + max(float(pause), 1)) > self.patience:
                return response
            sleep(max(float(pause), 1))

    def _unreachable(self, error: "httpx.HTTPError") -> DaemonError:
        hint = "; name its authority with tls_ca" if "CERTIFICATE" in str(error) else ""
        return DaemonError(f"cannot reach a daemon at {self.url}: {error}{hint}")


def address(host: str, port: int, tls: bool = False) -> str:
    """Return the URL at which this machine reaches a daemon that listens on `host` and `port`."""
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _token_header(token: str) -> dict[bytes, bytes]:
    try:
        return {b"Authorization": f"Bearer {clean_token(token)}".encode()}
    except ValueError as error:
        raise InputError(str(error)) from None


def _ssl_context(ca: str | Path) -> "ssl.SSLContext":
    import ssl

    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        reason = (
            "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise InputError(f"tls_ca: cannot use {ca}: {reason}") from None


def _plain(value: Any) -> Any:
    """Convert an event model, a date or a NumPy value to something that JSON can hold."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)
