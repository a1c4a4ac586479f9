"""The log and the engine on a real store, driven by hand: no threads, and a clock that is set."""

import queue
from concurrent.futures import ThreadPoolExecutor

from densecast.config import InputError, load_settings, parse_events
from densecast.config.times import SECOND, parse_time, to_instant
from densecast.daemon.engine.engine import Engine, Work
from densecast.daemon.engine.methods.refits import Refits
from densecast.daemon.engine.methods.retired import retire
from densecast.daemon.engine.verify import verify
from densecast.daemon.ingest.admission import Admission
from densecast.daemon.ingest.requests import Decision, Request
from densecast.store import Database

QUICK = {"particles": 128, "sweeps": 4}


class Rig:
    def __init__(self, folder, **settings):
        self.folder, self.now = folder, to_instant(parse_time("2030-01-01T00:00:00"))
        self._open(settings)

    def _open(self, settings):
        self.given, self.finished = settings, queue.SimpleQueue()
        combiner = settings.get("combiner", {})
        combiner = combiner | {"bps": QUICK | combiner.get("bps", {})}
        chosen = {"combiners": "bps,equal_pool"} | settings | {"combiner": combiner}
        self.settings = load_settings(None, {}, **chosen)
        self.database, self.executor = Database(self.folder), ThreadPoolExecutor(1)
        self.admission = Admission(self.database, self.settings)
        changes = self.admission.changed_settings()
        retire(self.database, self.admission.setups, changes.settings)
        self.engine = Engine(self.database, Refits(self.executor, 1, self._adopt))
        if changes.settings:
            self.submit(changes)

    def _adopt(self, stream, refit):
        self.finished.put(Decision(stream, "adopt", refit))

    def close(self, checkpoint=True):
        if checkpoint:
            self.engine.unload(keep=0)
        self.executor.shutdown()
        self.database.close()

    def restart(self, checkpoint=True, **changes):
        self.close(checkpoint)
        self._open(self.given | changes)

    def submit(self, request):
        self.now += SECOND
        [answer], entries = self.admission.admit([request], self.now)
        if isinstance(answer, InputError):
            raise answer
        groups = self.admission.groups(entry.stream for entry in entries)
        self.errors = {}
        for group in dict.fromkeys(groups.values()):
            streams = [name for name in groups if groups[name] == group]
            played = self.engine.advance(Work(group, streams, entries[-1].seq))
            self.errors |= dict.fromkeys(
                played.output.streams if played.error else (), played.error
            )
        self.commit()
        return answer

    def commit(self):
        self.engine.writer.commit()

    def post(self, *events):
        return self.submit(Request(parse_events(events)))

    def load(self, *events):
        return self.submit(Request(parse_events(events), history=True))

    def finish_refit(self):
        """Wait for the next refit to end, and return the entry that would adopt it."""
        return self.finished.get(timeout=120)

    def stream(self, name="s"):
        """A stream's state, loaded if need be."""
        group = self.admission.setups[name].group
        self.engine.advance(Work(group, [name], 0))
        return self.engine._idle[group][0][name]

    def rows(self, sql):
        self.database.settle()
        return self.database.execute(sql)

    def column(self, sql):
        return [row[0] for row in self.rows(sql)]

    def one(self, sql):
        [value] = self.column(sql)
        return value

    def finals(self, where="true"):
        columns = "stream, period, horizon, combiner, issued_at, n_agents, quantiles"
        return self.rows(f"SELECT {columns} FROM final_forecasts WHERE {where} ORDER BY ALL")

    def problems(self):
        return [verdict.problem for verdict in verify(self.database) if verdict.problem]
