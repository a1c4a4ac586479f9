"""Whole jobs, by this code and by the release, each driven only through its command and HTTP.

The rows on real data need DENSECAST_DATASETS. The release runs each job once. This code runs it
twice before that and twice after, since a short job is more at the mercy of the machine's drift.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import duckdb
import flusight
from arena import fields
from daemons import COMMAND, period_of

from . import meter
from .events import AGENTS, HISTORY, Live, bare_commit, bare_table
from .figures import Figure, duration, race, ratio
from .posting import fresh_daemon
from .release import release_command

T = TypeVar("T")

DAYS = 182
STREAMS, GROUPS, PERIODS = 200, 10, 13  # of the daemon's load
ONE_CORE_SECONDS, GROUP_PERIODS = 60, 60
BASELINE = Path(__file__).parents[1] / "array_baseline.py"


class Side(NamedTuple):
    name: str
    command: list[str]
    variables: dict[str, str]

    def backtest(self, *arguments: object, out: Path) -> meter.Usage:
        """A run that had to compile a kernel does not count, and is made again."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("DENSECAST_")}
        environment = inherited | self.variables | {"NUMBA_DEBUG_CACHE": "1"}
        for _ in range(3):
            shutil.rmtree(out, ignore_errors=True)
            usage = meter.run([*self.command, "backtest", *arguments, "--out", out], environment)
            if "[cache] data saved" not in usage.output:
                return usage
        raise RuntimeError(f"{self.name} compiles kernels in every run")

    def daemon(self, *arguments: str):
        return fresh_daemon(*arguments, command=self.command, **self.variables)


def measure(*rows: str) -> Iterator[Figure]:
    if unknown := set(rows) - set(ROWS):
        sys.exit(f"jobs has no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    sides = [Side("this code", COMMAND, {})]
    if released := release_command():
        sides.append(Side("the release", [str(released)], {"PYTHONPATH": ""}))
    with TemporaryDirectory() as scratch:
        for side in sides:  # which compiles most kernels on a job that is cheap to repeat
            side.backtest(_write_groups(Path(scratch, "in"), 1), out=Path(scratch, "out"))
    for row in rows or ROWS:
        if row in _ON_REAL_DATA and not os.environ.get("DENSECAST_DATASETS"):
            print(f"{row} is left out: set DENSECAST_DATASETS to the folder that holds {row}/")
            continue
        with TemporaryDirectory() as scratch:
            yield from ROWS[row](sides, Path(scratch))


def _dataset(name: str) -> Path:
    return Path(os.environ["DENSECAST_DATASETS"], name).absolute()


def _around(sides: list[Side], run: Callable[[Side], T]) -> list[list[T]]:
    """Each side's results."""
    ours, *others = sides
    before, theirs = [run(ours), run(ours)], [[run(side)] for side in others]
    return [[*before, run(ours), run(ours)], *theirs]


def _cost(name: str, usages: Sequence[meter.Usage], out: Path, accuracy: str) -> Figure:
    kept = sum(file.stat().st_size for file in out.rglob("*")) / 1e6
    memory, written = max(u.memory for u in usages), max(u.written for u in usages)
    detail = f"{memory:,.0f} MB at the peak; writes {written:,.0f} MB, keeps {kept:,.0f}"
    return Figure(name, [u.processor for u in usages], "s of processor", f"{detail}; {accuracy}")


def _gain(times: Sequence[Sequence[float]]) -> Iterator[Figure]:
    """Of this code's times and, if it was measured, the release's."""
    for [theirs] in times[1:]:
        yield Figure(
            "  this code over the release", [theirs / t for t in times[0]], "times as fast"
        )


def _backtests(
    name: str,
    arguments: list[object],
    accuracy: Callable[[Path], str],
    sides: list[Side],
    out: Path,
) -> list[Figure]:
    usages = _around(sides, lambda side: side.backtest(*arguments, out=out / side.name))
    costs = [
        _cost(f"{name}: {side.name}", own, out / side.name, accuracy(out / side.name))
        for side, own in zip(sides, usages, strict=True)
    ]
    return [*costs, *_gain([cost.values for cost in costs])]


def _hub(name: str, ensemble: str, sides: list[Side], scratch: Path) -> Iterator[Figure]:
    def accuracy(out: Path) -> str:
        whole = flusight.accuracy(str(hub), out, ensemble).iloc[-1]
        return (
            f"WIS over the ensemble's {whole.wis_ratio:.3f}, 90% coverage {whole.coverage:.1%}, "
            f"{whole.answered:,.0f} of {whole.tasks:,.0f} tasks"
        )

    hub, out = _dataset(name), scratch / "baseline"
    arguments = [hub, "--combiners", "auto", "--benchmarks", ensemble]
    yield from (figures := _backtests(f"auto on {name}", arguments, accuracy, sides, scratch))
    usage = meter.run([sys.executable, BASELINE, hub, ensemble, out], os.environ)
    yield _cost("  a plain array script", [usage], out, accuracy(out))
    ours = median(figures[0].values)
    yield Figure("  this code's time over the script's", [ours / usage.processor])


def _day_ahead(sides: list[Side], scratch: Path) -> Iterator[Figure]:
    def accuracy(out: Path) -> str:
        with duckdb.connect(out / "forecasts.duckdb", read_only=True) as results:
            sql = "SELECT avg(wis), count(*) FROM scores WHERE name = 'auto'"
            [(wis, hours)] = results.execute(sql).fetchall()
        return f"WIS {wis:.4f} over {hours:,} hours"

    arguments = [_write_prices(scratch / "in"), "--combiners", "auto"]
    yield from _backtests(f"auto on {DAYS} days of day-ahead", arguments, accuracy, sides, scratch)


def _write_prices(folder: Path) -> Path:
    forecasts, prices = fields.prices("DE", _dataset(""), DAYS)
    folder.mkdir()
    forecasts.to_csv(folder / "forecasts.csv", index=False)
    prices.to_csv(folder / "prices.csv", index=False)
    return folder


def _daemon(sides: list[Side], scratch: Path) -> Iterator[Figure]:
    def taken(side: Side, streams: int) -> float:
        names = [f"g{n % GROUPS}/s{n}" for n in range(streams)]
        periods = [[e for s in names for e in period_of(s, t, AGENTS)] for t in range(PERIODS)]
        with side.daemon() as poster:
            return sum(poster.post(events) for events in periods)

    for side in sides:
        taken(side, 2 * GROUPS)  # which compiles what only a daemon uses
    times = _around(sides, partial(taken, streams=STREAMS))
    for side, own in zip(sides, times, strict=True):
        rates = [STREAMS * PERIODS * (AGENTS + 1) / each for each in own]
        name = f"A daemon with {STREAMS} streams in {GROUPS} groups: {side.name}"
        yield Figure(name, rates, "events/s", duration(own))
    yield from _gain(times)


def _one_event(sides: list[Side], scratch: Path) -> Iterator[Figure]:
    with ExitStack() as stack:
        bare = stack.enter_context(bare_table())
        posters = [stack.enter_context(side.daemon("--combiners", "bps")) for side in sides]
        reads = [partial(Live(poster, "short", HISTORY).latency, read=True) for poster in posters]
        commits, *times = race(9, partial(bare_commit, bare), *reads)
    for side, own in zip(sides, times, strict=True):
        yield ratio(f"One event and a GET / one bare commit: {side.name}", own, commits)


def _two_cores(sides: list[Side], scratch: Path) -> Iterator[Figure]:
    def wall(side: Side, groups: int, *arguments: str) -> float:
        source = _write_groups(scratch / "in", groups)
        return side.backtest(source, *arguments, out=scratch / "out").wall

    for side in sides:
        # Two small jobs tell the cost of a group from that of starting.
        start, groups = wall(side, 1, "--threads", "1"), 4
        while (work := wall(side, groups, "--threads", "1") - start) < ONE_CORE_SECONDS / 10:
            groups *= 3
        groups = max(round((ONE_CORE_SECONDS - start) / work * (groups - 1)), 2)
        one, two = wall(side, groups, "--threads", "1"), wall(side, groups)
        detail = f"{duration([one])} / {duration([two])} by the clock, for {groups} groups"
        yield Figure(f"A backtest on one core / on two: {side.name}", [one / two], "times", detail)


def _write_groups(folder: Path, groups: int) -> Path:
    """Each group is one stream."""
    periods = (period_of(f"s{n}", t, AGENTS) for n in range(groups) for t in range(GROUP_PERIODS))
    forecasts, outcomes = ["stream,period,agent,mean,sd"], ["stream,period,value"]
    for *said, outcome in periods:
        place = f"{outcome['stream']},{outcome['period']}"
        outcomes.append(f"{place},{outcome['value']}")
        forecasts += ["{},{},{mean},{sd}".format(place, e["agent"], **e["density"]) for e in said]
    folder.mkdir(exist_ok=True)
    (folder / "forecasts.csv").write_text("\n".join(forecasts))
    (folder / "observations.csv").write_text("\n".join(outcomes))
    return folder


_ON_REAL_DATA = {
    "flusight": partial(_hub, "flusight", "FluSight-ensemble"),
    "rsv": partial(_hub, "rsv", "RSVHub-ensemble"),
    "day-ahead": _day_ahead,
}
ROWS = _ON_REAL_DATA | {"daemon": _daemon, "one-event": _one_event, "two-cores": _two_cores}
