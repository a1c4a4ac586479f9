"""The engine with no store: its log is a list, and its views are worked out from its rows."""

from collections import ChainMap, defaultdict

from densecast.config import load_settings, parse_events
from densecast.config.times import to_datetime
from densecast.daemon.engine.batches import apply_all
from densecast.daemon.engine.state.group import Group
from densecast.daemon.engine.state.stream import new_stream
from densecast.daemon.ingest.batch import EventBatch
from densecast.daemon.ingest.draft_commit import DraftCommit
from densecast.daemon.ingest.duplicates import Duplicates
from densecast.daemon.ingest.translation import Templates, translate
from densecast.store.entries import EVENT_KINDS, Entry


class Storeless:
    """For the streams of one group, without predictors."""

    def __init__(self, **settings):
        self._templates = Templates(load_settings(None, {}, **settings))
        self._setups, self._log, self._group = {}, [], Group("g/", new_stream)
        self._rows = defaultdict(list)

    def send(self, events, history, received):
        """Returns how many events were new."""
        batch = EventBatch.of(parse_events(events))
        entries, setups, problems = translate(batch, history, self._templates, self._setups.get)
        assert not problems
        logged = [entry for entry in self._log if entry.kind in EVENT_KINDS]
        duplicates = Duplicates(entries, logged, {entry.id for entry in logged if entry.id})
        fresh = [entry for entry in duplicates.entries if duplicates.admit(entry, received)]
        preamble = []
        for name in dict.fromkeys(entry.stream for entry in fresh):
            old, self._setups[name] = self._setups.get(name), setups[name]
            for kind in ("calendar", "settings"):
                if (text := getattr(setups[name], kind)) != getattr(old, kind, None):
                    preamble.append(Entry(0, 0, name, kind, 0, history, text))
        draft = DraftCommit(self._group.seq, received, ChainMap(self._setups))
        draft.add(preamble, fresh)
        self._log += draft.entries
        for output in apply_all(self._group, draft.entries, self._read):
            for table, rows in output.rows.items():
                self._rows[table] += [row._asdict() for row in rows]
        return sum(entry.events for entry in fresh)

    def views(self):
        forecasts = [
            row
            | {"issued_at": to_datetime(row["issued_at"])}
            | {name: row[name].tolist() for name in ("levels", "quantiles", "weights")}
            for row in self._rows["forecasts"]
        ]
        numbers = {(row["stream"], row["version"]) for row in self._standing("finals")}
        finals = [row for row in forecasts if (row["stream"], row["version"]) in numbers]
        scores = {"name": "names", "error": "errors", "crps": "crps", "log_score": "log_scores"}
        return {
            "forecasts": forecasts,
            "final_forecasts": finals,
            "weights": _unnested(finals, agent="agents"),
            "scores": _unnested(self._standing("score_sets"), **scores),
            "vintages": self._standing("vintages"),
            "agent_forecasts": _unnested(
                self._standing("forecast_sets"), agent="agents", mean="means"
            ),
        }

    def _read(self, until, streams):
        return [e for e in self._log if e.batch <= until and (not streams or e.stream in streams)]

    def _standing(self, table):
        last = {(r["stream"], r["variable"], r["period"], r["key"]): r for r in self._rows[table]}
        return [row for row in last.values() if not row["gone"]]


def _unnested(rows, **lists):
    return [
        row | dict(zip(lists, items, strict=True))
        for row in rows
        for items in zip(*(row[name] for name in lists.values()), strict=True)
    ]
