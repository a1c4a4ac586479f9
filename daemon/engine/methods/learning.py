"""Teaching the methods a round's outcomes: their own states, and their group's evidence."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ....filters import Case, GroupCombiner
from ....filters.arrays import Floats
from ....filters.combiners.ledger import EvidenceTable
from ..failures import isolated
from ..ordering import Key
from ..state.evidence import Account, Evidence
from ..state.period import Period, Target, basis
from ..state.stream import Stream
from ..state.track import Track, label_of
from ..turn import Turn
from .filtering import TrackRun, teach
from .inputs import case_of, learning_inputs
from .issue import issue, jobs_for
from .leads import early_trials, step_of
from .predicting import ForecastJob
from .readings import predictor_mark
from .trials import early_case, note_misses

_Learners = tuple[int | None, str | None, bool]
"""Names a set of tracks by their horizon, their variable, and whether they use predictors.

Agents have no horizon, and joint methods have no variable.
"""

_NO_MEMO = "", np.zeros(0)


class _Outcome(NamedTuple):
    """A panel and its outcome, which give evidence to a combiner that learns with its group."""

    turn: Turn
    track: Track
    ordinal: int
    period: Period
    case: Case
    memo: Floats
    step: int | None  # as in `Account`


def learn(
    ordinals: Mapping[Turn, Sequence[int]], later: Collection[Turn] = ()
) -> dict[Turn, list[TrackRun]]:
    """Learn from the periods that have new vintages or predictors, and return each turn's runs.

    The runs of the turns in `later` are not filtered: the caller must `teach` them.
    """
    changed: dict[Turn, dict[_Learners, list[int]]] = {turn: defaultdict(list) for turn in ordinals}
    closed = []
    for turn, own in ordinals.items():
        for ordinal in own:
            period = turn.stream.periods[ordinal]
            marks = _marks(turn.stream, period)
            first = [
                t
                for t in period.tasks
                if (key := (*t, False)) in marks and key not in period.taught
            ]
            if first:
                closed.append((turn, ordinal, first))
            for learners, mark in marks.items():
                if period.taught.get(learners) != mark:
                    period.taught[learners] = mark
                    changed[turn][learners].append(ordinal)
    _close(closed)
    for turn, own in ordinals.items():
        for ordinal in own:
            if turn.stream.periods[ordinal].trials:
                note_misses(turn.stream, ordinal)
    runs: dict[Turn, list[TrackRun]] = {turn: [] for turn in ordinals}
    outcomes: list[_Outcome] = []
    for turn, own_changes in changed.items():
        for learners, periods in own_changes.items():
            for track in _tracks(turn, learners):
                runs[turn].append(_run(turn, track, periods, outcomes))
    teach([run for turn, own in runs.items() if turn not in later for run in own])
    _contribute(outcomes)
    return runs


def take_back_evidence(turn: Turn, tasks: Sequence[tuple[int, Target]]) -> None:
    """Subtract some tasks' evidence from the ledgers. Call it while they still have outcomes."""
    stream = turn.stream
    alike: dict[Any, list[_Outcome]] = defaultdict(list)
    for ordinal, target in tasks:
        period = stream.periods[ordinal]
        for track in _tracks(turn, (*target, False)):
            if track.label in period.given and (case := case_of(stream, period, target)):
                given = Case(case.panel, period.given.pop(track.label))
                alike[track.kind] += _outcomes(turn, track, ordinal, given)
        for label in (label_of(combiner, *target) for combiner in turn.combiners):
            if label in stream.misses:
                stream.misses[label] = stream.misses[label].replacing(ordinal, [])
    for outcomes in alike.values():
        names, rows = _evidence(outcomes)
        _enter(outcomes, EvidenceTable(names, -rows))
        for each in outcomes:
            each.period.given.pop(each.track.label, None)


def unlearn(turn: Turn, tasks: Sequence[tuple[int, Target]], ordinals: Sequence[int]) -> None:
    """Filter again without the tasks that have lost their outcomes, and with earlier vintages.

    `ordinals` are all the periods that have lost events.
    """
    stream, runs = turn.stream, []
    lost: dict[tuple[int | None, str | None], set[int]] = defaultdict(set)
    for ordinal, (horizon, variable) in tasks:
        for own in (variable, None):  # a joint method has no variable
            lost[horizon, own].add(ordinal)
            stream.periods[ordinal].taught.pop((horizon, own, False), None)
    for name, track in stream.tracks.items():
        gone = lost[name.horizon, name.variable].intersection(track.learned)
        if gone and name.name in turn.combiners:
            again = track.rewind_before(min(gone), stream.fetch_snapshot)
            runs.append(TrackRun(turn, track, [each for each in again if each not in gone]))
    teach(runs)
    learn({turn: ordinals})


def _marks(stream: Stream, period: Period) -> dict[_Learners, str]:
    """Return, for each set of tracks, a mark that changes when what a period teaches them does."""
    settings = stream.settings
    marks: dict[_Learners, str] = {}
    if settings.agents and (values := period.values):
        readings: dict[str | None, str] = {name: repr(value) for name, value in values.items()}
        if settings.multivariate:
            readings[None] = repr(sorted(values.items()))
        marks = {(None, name, False): mark for name, mark in readings.items()}
        if stream.plan.predictors:
            known = predictor_mark(period)
            marks |= {(None, name, True): mark + known for name, mark in readings.items()}
    for (horizon, variable), task in period.tasks.items():
        outcome = task.outcome(variable, settings, stream.calendar)
        if outcome is not None and (lineup := task.eligible(settings)):
            marks[horizon, variable, False] = mark = f"{basis({variable: lineup})} {outcome} "
            if settings.multivariate:
                marks[horizon, None, False] = marks.get((horizon, None, False), "") + mark
    return marks


def _close(closed: Sequence[tuple[Turn, int, list[Target]]]) -> None:
    """Choose the final versions of tasks that have their first outcomes, issuing any missing."""
    jobs: list[ForecastJob] = []
    for turn, ordinal, targets in closed:
        period, settings = turn.stream.periods[ordinal], turn.stream.settings
        for target in targets if turn.cause in ("settings", "withdrawal") else ():
            last = {version.combiner: version for version in period.versions.get(target, ())}
            finals = [  # whatever they hold
                each._replace(basis=basis(period.holdings(target, each.joint, settings)))
                for each in last.values()
            ]
            period.settle(target, finals)
        jobs += jobs_for(turn, ordinal, targets, turn.combiners, "forecast")
    issue(jobs)
    for turn, ordinal, targets in closed:
        period = turn.stream.periods[ordinal]
        for target in targets:
            finals = [*period.finals(target, turn.stream.settings).values()]
            period.settle(target, sorted(finals, key=lambda version: version.number))
            turn.output.densities[turn.stream.name, ordinal, *target] = {}


def _tracks(turn: Turn, learners: _Learners) -> Iterator[Track]:
    (horizon, variable, predicted), plan = learners, turn.stream.plan
    role, names = (
        ("agent", plan.settings.agents) if horizon is None else ("combiner", turn.combiners)
    )
    for name in names:
        if (
            ((role, name) in plan.joint) == (variable is None)
            and (horizon in (None, 1) or plan.usages[name].projection != "direct")
            and predicted == (horizon is None and name in plan.predictors)
        ):
            yield turn.stream.track(role, name, horizon, variable)


def _run(turn: Turn, track: Track, ordinals: list[int], outcomes: list[_Outcome]) -> TrackRun:
    """Return the periods that a track's own state takes in, and add to `outcomes` any evidence."""
    stream, method = turn.stream, track.method
    if isinstance(method, GroupCombiner):
        cases = zip(ordinals, learning_inputs(stream, track.name, ordinals, None), strict=True)
        ordinals = []
        for ordinal, case in cases:
            if case:
                outcomes += _outcomes(turn, track, ordinal, case)
                ordinals += [ordinal] * method.updates_on(case.panel)
    if track.skips_overlaps:
        # Errors less than a horizon apart share their shocks, which misleads some methods.
        stride = max(track.name.horizon or 1, 1)
        ordinals = [each for each in ordinals if stream.calendar.distance(0, each) % stride == 0]
    return TrackRun(turn, track, ordinals)


def _outcomes(turn: Turn, track: Track, ordinal: int, case: Case) -> list[_Outcome]:
    """Return a task's panels to judge: each early one with its trial's memo, and then the last."""
    period, (_, _, horizon, variable) = turn.stream.periods[ordinal], track.name
    outcomes, step, stream = [], None, turn.stream
    if trials := period.trials.get(track.label):
        task = period.tasks[target := Target(cast(int, horizon), cast(str, variable))]
        for trial in early_trials(stream, task, trials):
            early = early_case(stream, period, target, trial, case.observed)
            outcomes.append(_Outcome(turn, track, ordinal, period, early, trial.memo, trial.step))
        step = step_of(task.eligible(stream.settings), stream.calendar) if outcomes else None
    memo = period.memos.get(track.label, _NO_MEMO)[1]
    return [*outcomes, _Outcome(turn, track, ordinal, period, case, memo, step)]


def _contribute(outcomes: Sequence[_Outcome]) -> None:
    """Enter each period's evidence, in place of what an earlier vintage gave."""
    alike: dict[object, list[_Outcome]] = defaultdict(list)
    for outcome in outcomes:
        alike[outcome.track.kind].append(outcome)
    for own in alike.values():
        for done, table in isolated(own, _evidence, _fail):
            _enter(done, table)


def _fail(outcome: _Outcome, failure: Exception) -> None:
    outcome.track.fail("evidence", outcome.ordinal, failure)


def _evidence(outcomes: Sequence[_Outcome]) -> EvidenceTable:
    """Return a row of evidence for each outcome, less what an earlier vintage of it gave."""
    cases = [each.case for each in outcomes]
    memos = [each.memo for each in outcomes]
    horizons = [cast(int, each.track.name.horizon) for each in outcomes]
    revised = [
        place for place, each in enumerate(outcomes) if each.track.label in each.period.given
    ]
    for place in revised:
        _, track, _, period, case, _, _ = outcomes[place]
        cases.append(Case(case.panel, period.given[track.label]))
        memos.append(memos[place])
        horizons.append(horizons[place])
    method: Any = outcomes[0].track.method
    names, rows = method.evidence_many(cases, memos, horizons)
    if revised:
        rows[revised] -= rows[len(outcomes) :]
    if not np.isfinite(rows).all():
        raise FloatingPointError("the evidence is not finite")
    return EvidenceTable(names, rows[: len(outcomes)])


def _round(outcome: _Outcome) -> int:
    """Return the period of the ledger under which an outcome's evidence is entered."""
    method: Any = outcome.track.method
    if not method.allows_for_overlaps or outcome.turn.stream.calendar.unit != "second":
        return outcome.ordinal
    _, _, horizon, variable = outcome.track.name
    target = Target(cast(int, horizon), cast(str, variable))
    return outcome.turn.stream.round_of(outcome.period, outcome.ordinal, target)


def _enter(outcomes: Sequence[_Outcome], table: EvidenceTable) -> None:
    """Add each outcome's row of evidence to its stream's ledger, and to its group's."""
    tracks: dict[tuple[Track, int | None], list[int]] = defaultdict(list)
    for place, (_, track, _, period, case, _, step) in enumerate(outcomes):
        period.given[track.label] = case.observed
        tracks[track, step].append(place)
    ledgers: dict[tuple[Evidence, Account], list[int]] = defaultdict(list)
    accounts: dict[tuple[Turn, Account], list[int]] = defaultdict(list)
    for (track, step), places in tracks.items():
        track.succeed("evidence")
        turn = outcomes[places[0]].turn
        accounts[turn, turn.stream.account(track, step)] += places
    if not len(table.names):
        return
    for (turn, account), places in accounts.items():
        stream = turn.stream
        known = turn.key if turn.history else min(turn.key, Key(turn.head.received, 2))
        holders = [(stream.evidence, account), (turn.evidence, account.pooled)]
        for holder in holders[: 1 if stream.is_alone else 2]:
            ledgers[holder] += places
            holder[0].known = max(holder[0].known, known)
    ordinals = np.array([*map(_round, outcomes)])
    for (evidence, account), places in ledgers.items():
        own = EvidenceTable(table.names, table.rows[places])
        evidence.enter(
            account, evidence.ledger(account).adding(ordinals[places], own, account.window)
        )
