"""The rows that follow from a period's record: vintages, agents' forecasts, finals and scores."""

import json
from collections import Counter, defaultdict
from math import isfinite

from ...filters.densities import Density
from ...filters.scores import score_all
from ...store.database import Row
from .contents import assemble, marginal
from .output import Output, describe_all, finite, task
from .records import Target, fingerprint, value_of
from .state import Stream


def report_changes(stream: Stream, output: Output) -> None:
    """Write the rows that have changed in each touched period, and withdraw those that are gone."""
    for ordinal in sorted(stream.book.touched):
        _Report(stream, ordinal, output).write()
    stream.book.touched.clear()


class _Report:
    def __init__(self, stream: Stream, ordinal: int, output: Output) -> None:
        self._stream, self._settings, self._output = stream, stream.settings, output
        self._record, self._ordinal = stream.book[ordinal], ordinal
        self._task = task(stream, ordinal, None) | {"gone": False}
        self._before, self._record.shown = self._record.shown, {}
        self._observed: dict[int, dict[str, float]] = defaultdict(dict)
        self._said: dict[tuple[int, str, str], dict[str, str]] = defaultdict(dict)

    def write(self) -> None:
        record = self._record
        self._vintages()
        late = len({seq for target in record.targets for seq in self._forecasts(target)})
        self._stream.late += late - record.late
        record.late = late
        for target in record.targets:
            self._results(target)
        if self._settings.multivariate:
            self._joint_scores()
        for name in self._before:
            table, variable, key = name.split("\t")
            self._add(table, variable, key, {"gone": True})
        record.drop_caches()

    def _changed(self, table: str, variable: str, key: str, mark: str) -> bool:
        """Note that a row stands. `mark` tells apart all that it could be."""
        name = f"{table}\t{variable}\t{key}"
        self._record.shown[name] = mark
        return self._before.pop(name, None) != mark

    def _add(self, table: str, variable: str, key: str, values: Row) -> None:
        row = self._task | values
        row["variable"], row["key"] = variable or None, key
        self._output.rows.append((table, row))

    def _role(self, agent: str) -> str:
        return "benchmark" if agent in self._settings.benchmarks else "agent"

    def _vintages(self) -> None:
        counts: Counter[str] = Counter()
        for item in self._record.vintages:
            for variable in item.entry.variables:
                counts[variable] += 1
                key, number = str(item.entry.seq), counts[variable]
                if self._changed("vintages", variable, key, f"{number} {item.time}"):
                    row = {"seq": item.entry.seq, "vintage": number, "as_of": item.time}
                    self._add(
                        "vintages", variable, key, row | {"value": value_of(item.entry, variable)}
                    )

    def _forecasts(self, target: Target) -> list[int]:
        """Returns the seqs of those that are late."""
        record, (horizon, variable) = self._record, target
        cutoff, news, late_ones = record.cutoff(target), [], []
        counts: Counter[str] = Counter()
        for item in record.forecasts_of(target):
            entry, time, role = item.entry, item.time, self._role(item.entry.agent)
            if late := bool(entry.seq) and item.key > cutoff:
                late_ones.append(entry.seq)
            key, mark = str(entry.seq), f"{role[0]}{late:d}{time}"
            if not entry.seq:  # a built-in agent's revisions have no seq to tell them apart
                counts[entry.agent] += 1
                key, mark = f"{horizon} {entry.agent} {counts[entry.agent]}", mark + entry.content
                mark = fingerprint(mark)
            if self._changed("agent_forecasts", variable, key, mark):
                news.append((key, entry, role, time, late))
        densities = [record.density(entry.content, variable) for _, entry, *_ in news]
        for (key, entry, role, time, late), row in zip(news, describe_all(densities), strict=True):
            row["seq"], row["horizon"], row["agent"] = entry.seq or None, horizon, entry.agent
            row["role"], row["issued_at"], row["late"] = role, time, late
            row["density"], row["kind"] = entry.content, _kind(entry.content)
            self._add("agent_forecasts", variable, key, row)
        return late_ones

    def _results(self, target: Target) -> None:
        record, settings, (horizon, variable) = self._record, self._settings, target
        finals = sorted(record.finals(target, settings).items())
        for name, version in finals:
            if self._changed("finals", variable, f"{horizon} {name}", str(version.number)):
                self._add("finals", variable, f"{horizon} {name}", {"version": version.number})
        if (outcome := record.outcome(target, settings, self._stream.calendar)) is None:
            return
        self._observed[horizon][variable] = outcome
        scored = [
            (self._role(agent), agent, entry.content, entry.seq or fingerprint(entry.content))
            for agent, (_, entry) in record.standing(target).items()
        ]
        scored += [("combiner", name, each.density, each.number) for name, each in finals]
        judged = fingerprint(outcome, settings.levels)
        news: dict[bool, list[tuple[str, Row, Density]]] = defaultdict(list)
        for role, name, content, which in scored:
            if settings.multivariate:
                self._said[horizon, role, name][variable] = content
            key = f"{horizon} {role} {name}"
            if self._changed("scores", variable, key, f"{which} {judged}"):
                row = {"horizon": horizon, "name": name, "role": role, "observed": outcome}
                read = marginal if role == "combiner" else record.density
                sent = role != "combiner" and isinstance(which, int)  # so its levels are its own
                news[sent].append((key, row, read(content, variable)))
        for sent, each in news.items():
            keys, rows, densities = zip(*each, strict=True)
            results = score_all(densities, outcome, settings.levels, own_levels=sent)
            for key, row, scores in zip(keys, rows, results, strict=True):
                values = scores if isfinite(sum(scores)) else map(finite, scores)
                row.update(zip(scores._fields, values, strict=True))
                self._add("scores", variable, key, row)
                if row["role"] == "combiner":
                    self._stream.coverage.add(row["name"], target, self._ordinal, scores.pit)

    def _joint_scores(self) -> None:
        for (horizon, role, name), contents in self._said.items():
            key, observed = f"{horizon} {role} {name}", self._observed[horizon]
            if contents.keys() == observed.keys() and self._changed(
                "scores", "", key, fingerprint(contents, observed)
            ):
                row: Row = {"horizon": horizon, "name": name, "role": role}
                row["log_score"] = finite(assemble(contents).log_density(observed))
                self._add("scores", "", key, row)


def _kind(content: str) -> str:
    """Most densities name their kind first, and need not be parsed for it."""
    _, first, _, value, _ = content.split('"', 4)
    return value if first == "kind" else json.loads(content)["kind"]
