"""What a stream gives to the combiners that learn across its group, and what it gets from them."""

from typing import Any, cast

import numpy as np

from ...filters import Case, GroupCombiner
from ...filters.combiners.groups import Shared
from .commons import Account, Commons
from .lessons import lesson
from .state import Stream, TrackName
from .timeline import Key


def shared(stream: Stream, name: TrackName, commons: Commons) -> Shared[Any]:
    method, account = _learner(stream, name)
    own = stream.commons.belief(account, method)
    group = own if stream.is_alone else commons.belief(account.pooled, method)
    return Shared(group, own, cast(int, name.horizon))


def contribute(stream: Stream, name: TrackName, ordinal: int, commons: Commons, key: Key) -> None:
    """Enter a period's evidence, in place of what an earlier vintage gave."""
    (method, account), track = _learner(stream, name), stream.track(name)
    record, horizon = stream.book[ordinal], cast(int, name.horizon)
    memo, before = np.array(record.memos.get(name.label, ("", []))[1]), record.given.get(name.label)
    try:
        if not isinstance(case := lesson(stream, name, ordinal, None), Case):
            return
        evidence = dict(method.evidence(case, memo, horizon))
        if before is not None:
            for each, value in method.evidence(Case(case.panel, before), memo, horizon).items():
                evidence[each] = evidence.get(each, 0.0) - value
        if not np.isfinite(sum(evidence.values())):
            raise FloatingPointError("the evidence is not finite")
    except Exception as failure:
        track.fail("evidence", ordinal, failure)
        return
    track.succeed("evidence")
    record.given[name.label] = case.observed
    stream.commons.add(account, ordinal, evidence)
    stream.commons.known = max(stream.commons.known, key)
    if not stream.is_alone:
        commons.add(account.pooled, ordinal, evidence)
        commons.known = max(commons.known, key)


def _learner(stream: Stream, name: TrackName) -> tuple[GroupCombiner[Any, Any], Account]:
    method = cast(GroupCombiner[Any, Any], stream.track(name).method)
    kind, window = stream.plan.usages[name.name].method, method.settings.window
    return method, Account(name.name, kind, window, stream.calendar.unit, name.variable)
