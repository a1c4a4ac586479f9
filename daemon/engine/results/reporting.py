"""The rows that follow from a batch: vintages, agents' forecasts, finals, scores and diagnostics.

Each period remembers a mark of each of its rows, so only those that have changed are written. The
figures of all a batch's forecasts are then worked out together.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, chain, pairwise
from types import NoneType
from typing import Any

from pydantic_core import from_json

from ....config.packing import NumberRows, unpack, whole_json
from ....filters.arrays import Floats
from ....filters.densities import summary_table
from ....filters.densities.batches import for_publishing
from ....filters.methods import Figure, FigureColumns
from ....store.columns import Structs
from ....store.entries import Entry
from ....store.schema.tables import TABLES, DiagnosticRow, ForecastSetRow, WithdrawalRow
from ..methods.densities import PackedMarginals, all_marginals
from ..methods.plan import SUMMARY_LEVELS
from ..ordering import Placed
from ..state.period import Period, Reported, Target, Task, fingerprint, reference
from ..state.stream import Stream
from ..turn import Turn
from ..withdrawals import Terms
from .output import Output
from .scoring import ScoredTask, early_score_rows, joint_score_row, roles_of, score_rows

_AT_ONCE = 2_000  # rows whose figures are worked out together
_BARE = NumberRows.of([b""])  # the numbers of one forecast that is held as its whole JSON


def report_changes(streams: Iterable[Stream], output: Output) -> None:
    """Write the rows that have changed in each touched period, and withdraw those that are gone."""
    report = _Report(output)
    for stream in streams:
        for ordinal in sorted(stream.periods.touched):
            report.add(stream, ordinal)
        stream.periods.touched.clear()
    report.finish()
    output.summaries.clear()


def count_as_reported(stream: Stream) -> None:
    """Mark all a stream's rows as written, so that an upgrade does not write them again."""
    for ordinal in stream.periods.everything():
        _Report(Output()).add(stream, ordinal)


def report_notes(turn: Turn, time: int) -> None:
    """Move what a stream's tracks have noted into `diagnostics`.

    A user's method may report anything. What does not fit its column must fail here, in its own
    group, and not in the commit that all groups share.
    """
    stream, output = turn.stream, turn.output
    for note in stream.notes:
        if turn.is_quiet and note.status != "failed":
            continue
        (role, name, horizon, variable), info = note.track, note.info
        labels = [stream.date(ordinal)[0] for ordinal in note.periods] if info.figures else []
        figures = _figure_rows(info.figures, labels, variable) if info.figures else []
        output.rows["diagnostics"].append(
            DiagnosticRow(
                *(stream.name, variable, stream.date(note.ordinal)[0], horizon, name, role, time),
                *(note.kind, note.status, note.step),
                *(_number(info.ess), _number(info.diversity)),
                *(_number(info.acceptance), _number(info.rhat)),
                _text(note.message or info.remark),
                figures,
            )
        )
        output.notes.append((stream.name, note))
    stream.notes.clear()


def report_withdrawn(
    stream: Stream, withdrawn: Iterable[tuple[Entry, Entry]], output: Output
) -> None:
    """Write the rows of `withdrawals`, given each event with the withdrawal that took it."""
    for entry, withdrawal in withdrawn:
        for variable in entry.variables if entry.kind != "predictor" else ():
            said: tuple[Any, ...]
            if entry.kind == "forecast":
                [agent], [seq], [shape], [numbers] = entry.forecasts
                density = whole_json(unpack(shape, numbers))
                said = seq, entry.kind, entry.horizon, agent, density, None
            else:
                said = entry.seq, entry.kind, None, None, None, entry.value(variable)
            about = stream.name, variable, *stream.date(entry.ordinal)
            why = withdrawal.received, Terms.of(withdrawal).reason
            output.rows["withdrawals"].append(WithdrawalRow._make((*about, *said, *why)))


class _Report:
    """Compares periods with the rows last written for them, and writes the differences."""

    def __init__(self, output: Output) -> None:
        self._output = output
        # Rows that lack their figures, with their densities, and the figures if they are known.
        self._forecasts: list[tuple[tuple[Any, ...], PackedMarginals, Floats | None]] = []
        self._judged: list[ScoredTask] = []
        self._early: list[ScoredTask] = []

    def add(self, stream: Stream, ordinal: int) -> None:
        """Find the rows of one period that are new, changed or gone."""
        self._stream, self._ordinal = stream, ordinal
        self._period = period = stream.periods[ordinal]
        self._before, period.shown = period.shown, {}
        self._renewed = 0  # how many of the rows before are known to stand
        self._add_vintages(period)
        late: set[int] = set()
        judged: dict[int, list[ScoredTask]] = defaultdict(list)
        for target, task in period.tasks.items():
            self._add_forecasts(target, task, late)
            if own := self._add_results(period, target, task):
                judged[target.horizon].append(own)
        for horizon, each in judged.items() if stream.settings.multivariate else ():
            mark = " ".join(
                period.shown["score_sets", j.target.variable, str(horizon)] for j in each
            )
            if head := self._changed("score_sets", None, str(horizon), fingerprint(mark)):
                self._output.rows["score_sets"].append(joint_score_row(head, each))
        stream.late += len(late) - period.late
        period.late = len(late)
        gone = self._before if self._renewed < len(self._before) else ()
        for table, variable, key in (row for row in gone if row not in period.shown):
            if table == "score_sets" and variable is not None:
                stream.forget_coverage(Target(int(key), variable), ordinal)
            label, start = stream.date(ordinal)
            self._output.rows[table].append(
                TABLES[table](stream.name, label, key, True, variable, start)
            )
        for task in period.tasks.values():
            task.drop_caches(keep_lineup=task.reported is not None)  # which agents will revise
        if len(self._forecasts) + len(self._judged) + len(self._early) >= _AT_ONCE:
            self.finish()

    def finish(self) -> None:
        """Work out the figures of the rows that are waiting for them."""
        if self._forecasts:
            solved = _summaries([said for _, said, known in self._forecasts if known is None])
            self._output.rows["forecast_sets"] += [
                ForecastSetRow._make((*row, *(next(solved) if known is None else known).T))
                for row, _, known in self._forecasts
            ]
        if self._judged:
            self._output.rows["score_sets"] += score_rows(self._judged)
        if self._early:
            self._output.rows["early_scores"] += early_score_rows(self._early)
        self._forecasts, self._judged, self._early = [], [], []

    def _changed(self, table: str, variable: str | None, key: str, mark: str) -> tuple[Any, ...]:
        """Record a row's mark. Return its first columns if it must be written, or else ()."""
        row, shown = (table, variable, key), self._period.shown
        old = self._before.get(row)
        self._renewed += old is not None and row not in shown
        shown[row] = mark
        if old == mark:
            return ()
        label, start = self._stream.date(self._ordinal)
        return self._stream.name, label, key, False, variable, start

    def _add_vintages(self, period: Period) -> None:
        counts: dict[str, int] = {}
        for item in period.vintages:
            entry, time = item.entry, item.time
            for variable in entry.variables:
                number = counts[variable] = counts.get(variable, 0) + 1
                if head := self._changed("vintages", variable, str(entry.seq), f"{number} {time}"):
                    row = *head, entry.seq, number, entry.value(variable), time
                    self._output.rows["vintages"].append(TABLES["vintages"]._make(row))

    def _add_forecasts(self, target: Target, task: Task, late_seqs: set[int]) -> None:
        entries, benchmarks, marks, counts, _ = self._still_standing(task)
        task.reported = None
        for item in task.entries[len(entries) :]:
            if not item.entry.seq:
                self._add_built_in(target, item, marks, counts)
                continue
            entry, time, (horizon, variable) = item.entry, item.time, target
            agents, seqs, shapes, numbers = entry.forecasts
            if late := item.key > task.cutoff:
                late_seqs.update(seqs)
            named = [name for name in benchmarks if name in agents]
            key, mark = str(entry.seq), f"{late:d} {time} {len(agents)} {named}"
            marks["forecast_sets", variable, key] = mark
            if head := self._changed("forecast_sets", variable, key, mark):
                own = shapes[:1] if shapes.count(shapes[0]) == len(shapes) else shapes
                row = *head, horizon, time, late, seqs, agents
                row = *row, roles_of(agents, benchmarks), [*map(_kind, own)], own, numbers
                self._forecasts.append((row, (shapes, numbers, variable), None))
                self._output.late += late * len(agents)
        if counts and not task.judges:
            task.reported = Reported([*task.entries], benchmarks, marks, counts, self._period.shown)

    def _add_built_in(
        self, target: Target, item: Placed, marks: dict[Any, str], counts: dict[str, int]
    ) -> None:
        """Give each built-in agent's forecast a row of its own, whichever others came with it."""
        (horizon, variable), time, (agents, _, shapes, _) = target, item.time, item.entry.forecasts
        roles = roles_of(agents, self._stream.settings.benchmarks)
        for agent, role, shape in zip(agents, roles, shapes, strict=True):
            counts[agent] = counts.get(agent, 0) + 1  # as its revisions have no seqs
            key, said = f"{horizon} {agent} {counts[agent]}", reference(agent, shape)
            marks["forecast_sets", variable, key] = mark = f"{time} {role} {said}"
            if head := self._changed("forecast_sets", variable, key, mark):
                row = horizon, time, False, [said], [agent], [role], [_kind(shape)], [shape], _BARE
                known = self._output.summaries.get((shape, variable))
                self._forecasts.append((head + row, ([shape], _BARE, variable), known))

    def _still_standing(self, task: Task) -> Reported:
        """Carry over the rows of an open task's first forecasts, if they are as last reported."""
        done, benchmarks = task.reported, self._stream.settings.benchmarks
        if (
            done is None
            or task.judges
            or (done.entries, done.benchmarks) != (task.entries[: len(done.entries)], benchmarks)
            or done.shown is not self._before
        ):
            return Reported([], benchmarks, {}, {})
        self._period.shown.update(done.marks)
        self._renewed += len(done.marks)
        return done

    def _add_results(self, period: Period, target: Target, task: Task) -> ScoredTask | None:
        """Write a task's finals, and queue its scores. Return the task if it can be scored."""
        stream, (horizon, variable) = self._stream, target
        settings = stream.settings
        finals = [version for _, version in sorted(period.finals(target, settings).items())]
        for each in finals:
            if head := self._changed(
                "finals", variable, f"{horizon} {each.combiner}", str(each.number)
            ):
                self._output.rows["finals"].append(TABLES["finals"]._make((*head, each.number)))
        outcome = task.outcome(variable, settings, stream.calendar)
        if outcome is None or not ((standing := task.standing()) or finals):
            return None
        numbers = [each.number for each in finals]
        mark = fingerprint(standing.identities(), numbers, outcome, stream.plan.scoring_mark)
        head = self._changed("score_sets", variable, str(horizon), mark)
        judged = ScoredTask(
            head, stream, self._ordinal, target, outcome, standing.forecasts, finals
        )
        if head:
            self._judged.append(judged)
        if early := period.early.get(target):
            mark = fingerprint([each.number for each in early], outcome, stream.plan.scoring_mark)
            if head := self._changed("early_scores", variable, str(horizon), mark):
                self._early.append(judged._replace(head=head, finals=early))
        return judged


def _summaries(parts: Sequence[PackedMarginals]) -> Iterator[Floats]:
    """Yield each part's table, which has a row of mean, sd and quantiles for each density."""
    table = summary_table(all_marginals(parts), SUMMARY_LEVELS)
    for_publishing(table)
    for start, end in pairwise(accumulate((len(shapes) for shapes, _, _ in parts), initial=0)):
        yield table[start:end]


def _figure_rows(
    figures: Sequence[Figure], periods: Sequence[str], variable: str | None
) -> Structs | list[tuple[Any, ...]]:
    """Return a method's figures as rows. `periods` labels the last it learned, newest first."""
    if type(figures) is FigureColumns and periods:
        names, numbers, agents, others, variables, backs, theirs = figures.columns
        if max(backs) < len(periods) and not any(variables):
            labels = [periods[back] for back in backs]
            return Structs(labels, [variable] * len(names), names, agents, others, theirs, numbers)
    rows = [
        (periods[back], own or variable, figure, agent, other, of, value)
        for figure, value, agent, other, own, back, of in figures
        if back < len(periods)
    ]
    *texts, values = [*zip(*rows, strict=True)] or [()]
    if {*map(type, chain(*texts))} <= {str, NoneType} and {*map(type, values)} <= {float}:
        return rows
    return [(*map(_text, row[:-1]), _number(row[-1])) for row in rows]


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _kind(shape: str) -> str:
    return _usual_kind(shape) if len(shape) < 1_000 else _usual_kind.__wrapped__(shape)


@lru_cache(maxsize=256)
def _usual_kind(shape: str) -> str:
    """Return a density's kind. Most name it first, and need not be parsed for it."""
    _, first, _, value, _ = shape.split('"', 4)
    return value if first == "kind" else from_json(shape)["kind"]
