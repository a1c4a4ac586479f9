"""Kill a busy daemon again and again, and count the acknowledged events that it lost or doubled.

Usage: python benchmarks/faults.py [KILLS]

Three senders post at once to the default combiners. After a kill, each sends again the request
that got no answer. Each kill comes after a random delay, during the next of `MOMENTS`.
"""

import random
import signal
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from daemons import COMMAND, period_of, running

from densecast.daemon import Client, DaemonError
from densecast.store import Database
from densecast.store.publishing import published

MOMENTS = {  # and the function that the daemon is then in
    "anything": "die_within",
    "logging events": "Admission.commit",
    "a refit": "Bps.refit",
    "committing results": "Writer._write",
    "a checkpoint": "Engine._save",
    "publishing": "Publisher.publish",
}
STREAMS, AGENTS, COMBINERS = ("group/x", "group/y", "alone"), 3, 3
HURRIED = {"DENSECAST_MAX_LOADED_STREAMS": "2", "DENSECAST_REFIT_INTERVAL": "0.5s"}


def send(url: str, stream: str, acknowledged: Counter[str]) -> None:
    """Until the daemon dies. Three requests in four do not wait for their results."""
    with Client(url, timeout=120) as client, suppress(DaemonError):
        while True:
            period = acknowledged[stream]
            events = enumerate(period_of(stream, period, AGENTS))
            named = [event | {"id": f"{stream} {period} {n}"} for n, event in events]
            client.send(named, wait=period % 4 == 3)
            acknowledged[stream] += 1


def kill_repeatedly(folder: Path, kills: int) -> Counter[str]:
    """Returns the number of periods that each stream has had acknowledged."""
    rng, acknowledged = random.Random(0), Counter[str]()
    for function in islice(cycle(MOMENTS.values()), kills):
        script = str(Path(__file__).with_name("crash_injector.py"))
        command = [sys.executable, script, function, str(rng.uniform(0.2, 1.5))]
        with ThreadPoolExecutor() as pool, running(folder, command=command, **HURRIED) as daemon:
            senders = [pool.submit(send, daemon.url, stream, acknowledged) for stream in STREAMS]
            daemon.process.send_signal(signal.SIGUSR1)
            if (status := daemon.process.wait(120)) != -signal.SIGKILL:
                raise RuntimeError(f"the daemon ended by itself, with status {status}")
        for sender in senders:
            sender.result()
    return acknowledged


def audit(folder: Path, acknowledged: Counter[str]) -> dict[str, int]:
    """Every count is 0 if all is well."""
    with running(folder):
        verified = subprocess.run([*COMMAND, "verify", "--data", folder], stdout=subprocess.PIPE)
    with Database(folder) as store:
        logged = Counter(id for (id,) in store.execute("SELECT id FROM raw.log WHERE id NOT NULL"))
    with published.connect(folder) as reader:
        [(shown, issued)] = reader.execute("""
            SELECT (SELECT count(*) FROM vintages) + (SELECT count(*) FROM agent_forecasts),
                   (SELECT count(*) FROM forecasts WHERE cause = 'forecast')""").fetchall()
    promised = {
        f"{stream} {period} {n}"
        for stream, periods in acknowledged.items()
        for period in range(periods)
        for n in range(AGENTS + 1)
    }
    return {
        "lost": len(promised - logged.keys()),
        "doubled": logged.total() - len(logged),
        "events shown, less those logged": shown - len(logged),
        "versions issued, less those due": issued - COMBINERS * len(logged) // (AGENTS + 1),
        "exit status of verify": verified.returncode,
    }


if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 100
    with TemporaryDirectory() as scratch:
        periods = kill_repeatedly(Path(scratch, "data"), kills)
        faults = audit(Path(scratch, "data"), periods)
    print(f"{kills} kills, {periods.total() * (AGENTS + 1):,} events acknowledged: {faults}")
    sys.exit(any(faults.values()))
