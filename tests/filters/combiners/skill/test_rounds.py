"""The forms for a round give what the single forms give, to the last bit."""

import numpy as np
import pytest
from panels import simulate

from densecast.filters import GROUP_COMBINERS, Case, Normal
from densecast.filters.arrays import flatten
from densecast.filters.combiners import skill
from densecast.filters.combiners.groups import Alone, Shared
from densecast.filters.combiners.ledger import Ledger
from densecast.filters.combiners.panels import PanelTable
from densecast.filters.combiners.skill.blend import Blend
from densecast.filters.randomness import KeyedGenerators, keyed_generator

DESIGNS = [
    (3, ("normal",)),
    (20, ("quantiles", "point")),
    (1, ("point",)),
    (13, ("point",)),
    (12, ("student_t", "normal")),
    (35, ("quantiles",)),
]


of_blends = pytest.mark.parametrize("method", skill.GROUP_COMBINERS, indirect=True)


@pytest.fixture(params=GROUP_COMBINERS)
def method(request):
    return GROUP_COMBINERS[request.param]()


def cases_of(seed):
    """A case of each design, with its own agents."""
    return [simulate(1, (0.5,) * size, kinds, seed=seed)[0] for size, kinds in DESIGNS]


def tabled(case):
    return Case(PanelTable.of(case.panel), case.observed)


def exactly(state):
    return {name: (a.dtype, a.shape, a.tobytes()) for name, a in flatten(state).items()}


def published(prediction):
    density, weights, memo, members = prediction
    return density.to_dict(), weights.tolist(), memo.tolist(), members


def taught(method, seed):
    """The state and the ledger of a stream that has seen a case of each design."""
    alone = Alone(method)
    state = alone.start()
    for case in cases_of(seed):
        state, _ = alone.update(state, case, keyed_generator(seed))
    return state


def test_a_rounds_forecasts_are_those_of_each_task_alone(method):
    cases, group = cases_of(9), taught(method, 8).ledger
    streams = [taught(method, task % 2) for task in range(len(cases))]
    keys = [(task,) for task in range(len(cases))]

    def shared(task):
        return Shared(method.believe(group), method.believe(streams[task].ledger), 1 + task // 4)

    together = method.predict_many(
        [stream.inner for stream in streams],
        [PanelTable.of(case.panel) for case in cases],
        [shared(task) for task in range(len(cases))],
        KeyedGenerators(keys),
    )
    for task, case in enumerate(cases):
        alone = method.predict(streams[task].inner, case.panel, shared(task), keyed_generator(task))
        assert published(together[task]) == published(alone)


def test_a_rounds_evidence_is_that_of_each_case_alone(method):
    cases, belief = [tabled(case) for case in cases_of(0)], method.believe(Ledger())
    memos = [
        method.predict(method.start(), panel, Shared(belief, belief, 1), keyed_generator(0)).memo
        for panel, _ in cases
    ]
    memos[2] = np.zeros(0)
    cases = [Case(panel, 7 + n / 10) for n in range(50) for panel, _ in cases]
    memos, horizons = memos * 50, [-1, 0, 1, 2, 10] * 60
    names, rows = method.evidence_many(cases, memos, horizons)
    assert names.tolist() == sorted(names.tolist())
    assert not rows[2::6].any()
    for row, *task in zip(rows, cases, memos, horizons, strict=True):
        expected = dict.fromkeys(names.tolist(), 0.0) | method.evidence(*task)
        assert dict(zip(names.tolist(), row.tolist(), strict=True)) == expected


def test_runs_of_updates_are_the_steps_one_by_one(method):
    runs = [cases_of(0), [], cases_of(1)[1::2], simulate(30)]
    starts = [method.start(), taught(method, 2).inner, taught(method, 3).inner, method.start()]
    rngs = [KeyedGenerators([(n, t) for t in range(len(run))]) for n, run in enumerate(runs)]
    together = method.update_many(starts, [[*map(tabled, run)] for run in runs], rngs)
    for state, run, generators, (end, infos) in zip(starts, runs, rngs, together, strict=True):
        for case, rng, found in zip(run, generators, infos, strict=True):
            state, info = method.update(state, case, rng)
            assert info == found
        assert exactly(state) == exactly(end)
    if isinstance(method, Blend):
        assert len(together[-1][0].track.misses) == 24


@of_blends
def test_no_generator_is_made_for_a_panel_of_many_agents(method):
    class Untouchable(KeyedGenerators):
        def __getitem__(self, place):
            raise AssertionError("a generator was made")

    [case], belief = simulate(1, (0.5,) * 13, ("point",)), method.believe(Ledger())
    [(state, _)] = method.update_many([method.start()], [[case]], [Untouchable([(0,)])])
    method.predict_many([state], [case.panel], [Shared(belief, belief, 1)], Untouchable([(0,)]))


def test_an_empty_round_gives_nothing(method):
    assert method.predict_many([], [], [], []) == []
    assert method.update_many([], [], []) == []
    assert method.evidence_many([], [], []).rows.shape == (0, 0)


def test_a_stored_state_is_restored(method):
    state = taught(method, 0)
    assert exactly(Alone(method).restore(flatten(state, "state"), "state")) == exactly(state)


@of_blends
def test_what_a_kernel_could_not_read_is_refused(method):
    case, belief = Case({"a": Normal(0, 1)}, 0.0), method.believe(Ledger())
    shared, rng = Shared(belief, belief, 1), keyed_generator(0)
    memo = method.predict(method.start(), case.panel, shared, rng).memo
    with pytest.raises(ValueError, match="not one of this combiner's"):
        method.evidence(case, memo[:-5], 1)
    with pytest.raises(ValueError, match="no agents"):
        method.evidence(Case({}, 0.0), memo, 1)
    with pytest.raises(ValueError, match="no agents"):
        method.predict(method.start(), {}, shared, rng)
    with pytest.raises(FloatingPointError, match="not numbers"):
        method.predict(method.start(), {"a": Normal(np.nan, 1)}, shared, rng)
    with pytest.raises(FloatingPointError, match="no longer finite"):
        method.update(method.start(), Case(case.panel, np.inf), rng)
