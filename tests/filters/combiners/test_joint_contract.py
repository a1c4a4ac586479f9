"""What every joint combiner promises. Each outcome's own noise has a standard deviation of 1."""

import numpy as np
import pytest
from bps_joint_panels import KINDS, bands, in_units, simulate
from panels import run

from densecast.filters import joint
from densecast.filters.arrays import flatten, is_finite, unflatten
from densecast.filters.combiners import JOINT_COMBINERS, JointCase, make_joint_combiner
from densecast.store.checkpoints.arrays import pack, unpack

SMALL = {"particles": 128, "sweeps": 4, "window": 15}
ONES, ZEROS = dict.fromkeys("abc", 1.0), dict.fromkeys("abc", 0.0)

every_panel = pytest.mark.parametrize(
    "kinds", [*([kind] for kind in KINDS), list(KINDS)], ids="+".join
)


@pytest.fixture(params=JOINT_COMBINERS)
def combiner(request):
    known = type(JOINT_COMBINERS[request.param].settings).model_fields
    return make_joint_combiner(request.param, **{k: SMALL[k] for k in SMALL if k in known})


def learns(combiner):
    return bool(flatten(combiner.start()))


def has_intervals(combiner, kinds):
    """Only a learner can tell how far off points usually are."""
    return kinds != ["point"] or learns(combiner)


def exactly(state):
    return {name: (a.dtype, a.shape, a.tobytes()) for name, a in flatten(state).items()}


def published(predictions):
    return [
        (each.density.to_dict(), {v: w.tolist() for v, w in each.weights.items()})
        for each in predictions
    ]


def only(case, covers, observed="abc"):
    """`covers` gives the variables that each remaining agent forecasts."""
    panel = {name: case.panel[name].select(list(variables)) for name, variables in covers.items()}
    covered = "".join(covers.values())
    return JointCase(panel, {v: case.observed[v] for v in observed if v in covered})


def growing(periods):
    """A third agent joins at period 6, and the variable that is first by name at period 12."""
    stages = [{"1": "bc", "2": "bc"}, dict.fromkeys("012", "bc"), dict.fromkeys("012", "abc")]
    return [only(case, stages[min(t // 6, 2)]) for t, case in enumerate(simulate(periods))]


def assert_sensible(combiner, cases, start=0, intervals=True, truth=None):
    """From `start` on, errors and 90% intervals are near an ideal forecaster's: 1, and 3.3 wide."""
    predictions, state = run(combiner, cases)
    assert is_finite(state)
    rows = []
    for t, (each, (panel, observed)) in enumerate(zip(predictions, cases, strict=True)):
        covering = [v for agent in panel.values() for v in agent.variables]
        assert list(each.density.variables) == sorted(set(covering)) == sorted(each.weights)
        for variable, weights in each.weights.items():
            assert weights.shape == (covering.count(variable), 3)
            assert np.all(weights[:, 1] <= weights[:, 2])
        outcome = truth[t].observed if truth else observed
        assert np.isfinite(each.density.log_density({v: outcome[v] for v in each.weights}))
        if t >= start:
            rows.append([bands([each], v)[0] - outcome[v] for v in each.weights])
    # A period's variables are correlated, so each period counts once in the standard errors.
    (low, middle, high), count = np.concatenate(rows).T, len(rows)
    assert np.sqrt(np.mean(middle**2)) < 1 + 6 / np.sqrt(2 * count)
    if intervals:
        assert np.mean((low < 0) & (high > 0)) > 0.9 - 4 * np.sqrt(0.09 / count)
        assert 3.3 / 2 < np.median(high - low) < 3.3 * 2
        assert np.max(high - low) < 3.3 * 5


def test_no_call_changes_the_state_or_the_panel_it_is_given(combiner):
    state, rng = combiner.start(), np.random.default_rng(0)
    for t, case in enumerate(growing(22)):
        before = exactly(state), [each.to_dict() for each in case.panel.values()]
        combiner.predict(state, case.panel, rng)
        refitted, _ = combiner.refit(state, rng)
        updated, _ = combiner.update(state, case, rng)
        assert (exactly(state), [each.to_dict() for each in case.panel.values()]) == before
        state = refitted if t % 7 == 0 else updated


@pytest.mark.parametrize("stop", [0, 1, 10, 23])
@pytest.mark.slow
def test_stored_state_goes_on_bit_for_bit(combiner, stop):
    cases = growing(32)
    expected, end = run(combiner, cases)
    _, state = run(combiner, cases[:stop])
    restored = unflatten(combiner.start(), unpack(pack(flatten(state))))
    predictions, restored = run(combiner, cases[stop:], restored, first=stop)
    assert published(predictions) == published(expected[stop:])
    assert exactly(restored) == exactly(end)


def test_forecasts_do_not_depend_on_what_comes_later(combiner):
    cases = simulate(20)
    expected = published(run(combiner, cases)[0])
    other = [*cases[:12], JointCase(cases[12].panel, ZEROS), *simulate(7, bias=5, seed=1)]
    assert published(run(combiner, other)[0])[:13] == expected[:13]


def test_state_stops_growing(combiner):
    cases = simulate(45)
    sizes = [len(pack(flatten(run(combiner, cases[:stop])[1]))) for stop in (25, 45)]
    assert sizes[0] == sizes[1]


def test_forecast_survives_being_written_out(combiner):
    cases = growing(15)
    for each, case in zip(run(combiner, cases)[0], cases, strict=True):
        copy = joint.from_dict(each.density.to_dict())
        assert copy.log_density(case.observed) == pytest.approx(
            each.density.log_density(case.observed)
        )


@pytest.mark.parametrize("kinds", [("normal",), ("point",), ("normal", "point")], ids=str)
@pytest.mark.slow
def test_forecasts_follow_a_change_of_units_in_each_variable(combiner, kinds):
    factors, shifts = {"a": 3e6, "b": 1e-6, "c": 1.0}, {"a": 1e9, "b": 0.0, "c": -1e5}
    cases = simulate(23, kinds=kinds)
    moved = [
        JointCase(
            {name: in_units(agent, factors, shifts) for name, agent in panel.items()},
            {v: y * factors[v] + shifts[v] for v, y in observed.items()},
        )
        for panel, observed in cases
    ]
    ours, expected = run(combiner, moved)[0], run(combiner, cases)[0]
    for v in "abc":
        restored = (bands(ours, v) - shifts[v]) / factors[v]
        assert restored == pytest.approx(bands(expected, v), abs=1e-5)
    last = expected[-1].density.correlation()
    assert ours[-1].density.correlation() == pytest.approx(last, abs=1e-5)


def test_order_of_the_agents_and_of_their_variables_does_not_matter(combiner):
    cases, rng = simulate(23, noise=(0.2, 0.4, 0.6, 0.8), correlation=0.0), np.random.default_rng(0)
    for panel, _ in cases:
        cov = np.array([[1.0, 0.6, -0.3], [0.6, 1.2, 0.1], [-0.3, 0.1, 1.4]])
        panel["0"] = joint.JointNormal("abc", panel["0"].loc, cov)
    orders = [rng.permutation(4) for _ in cases]
    shuffled = [
        only(case, {str(j): "".join(rng.permutation(list("abc"))) for j in order}, "cab")
        for case, order in zip(cases, orders, strict=True)
    ]
    (expected, _), (ours, _) = run(combiner, cases), run(combiner, shuffled)
    for v in "abc":
        assert bands(ours, v) == pytest.approx(bands(expected, v), abs=1e-6)
        for one, other, order in zip(ours, expected, orders, strict=True):
            assert one.weights[v] == pytest.approx(other.weights[v][order], abs=1e-6)


@pytest.mark.parametrize("agents", [1, 2, 12])
def test_first_forecast_is_near_what_the_agents_say(combiner, agents):
    agent = joint.JointNormal("ab", [100.0, -5.0], [[4.0, -0.14], [-0.14, 0.01]])
    panel = {str(j): agent for j in range(agents)}
    prediction = combiner.predict(combiner.start(), panel, np.random.default_rng(0))
    for v, mean, sd in ("a", 100, 2), ("b", -5, 0.1):
        low, middle, high = (bands([prediction], v)[0] - mean) / sd
        assert middle == pytest.approx(0, abs=0.1)
        assert 0.9 < (high - low) / 3.29 < 1.5
        assert prediction.weights[v][:, 0] == pytest.approx(1 / agents)
    assert prediction.density.correlation()[0, 1] == pytest.approx(-0.7, abs=0.2)


@pytest.mark.parametrize(("agents", "variables"), [(1, "abc"), (3, "a"), (1, "a")])
def test_one_agent_or_one_variable_is_enough(combiner, agents, variables):
    assert_sensible(combiner, simulate(40, noise=(0.3,) * agents, variables=variables))


@pytest.mark.parametrize("kind", ["normal", "point"])
def test_identical_agents_are_as_good_as_one(combiner, kind):
    cases = simulate(40, noise=(0.3,), kinds=(kind,))
    copies = [JointCase(dict.fromkeys("wxyz", panel["0"]), y) for panel, y in cases]
    assert_sensible(combiner, copies, intervals=kind == "normal")


def test_variables_may_be_almost_the_same(combiner):
    assert_sensible(combiner, simulate(40, noise=(0.0,) * 2, correlation=1 - 1e-9))


@every_panel
@pytest.mark.slow
def test_agents_may_enter_and_leave(combiner, kinds):
    spells = ["01", "012", "23", "4", "0145", "5"]
    covers = [dict.fromkeys(spells[t // 8], "abc") for t in range(48)]
    cases = list(map(only, simulate(48, noise=(0.3,) * 6, kinds=kinds), covers))
    assert_sensible(combiner, cases, intervals=has_intervals(combiner, kinds))


def test_variables_may_enter_and_leave(combiner):
    spells, cases = ["b", "bc", "ac", "a", "abc", "c"], simulate(48)
    covers = [dict.fromkeys("012", spells[t // 8]) for t in range(48)]
    assert_sensible(combiner, list(map(only, cases, covers)))


@pytest.mark.parametrize(
    "covers", [("a", "b", "c"), ("ab", "bc", "ca"), ("abc", "a", "a")], ids=str
)
@pytest.mark.slow
def test_agents_may_cover_different_variables(combiner, covers):
    covers = dict(zip("012", covers, strict=True))
    assert_sensible(combiner, [only(case, covers) for case in simulate(40)])


@pytest.mark.parametrize("chances", [(0.6, 0.6, 0.6), (1, 1, 0)], ids=str)
@pytest.mark.slow
def test_outcomes_may_be_missing(combiner, chances):
    cases, rng = simulate(70), np.random.default_rng(0)
    known = [np.array(list("abc"))[rng.random(3) < chances].tolist() or ["a"] for _ in cases]
    covers = [dict.fromkeys("012", "abc")] * len(cases)
    assert_sensible(combiner, list(map(only, cases, covers, known)), truth=cases)


def test_there_may_be_a_hundred_agents(combiner):
    cases = simulate(21, noise=(0.5,) * 100, variables="ab")
    covers = [dict.fromkeys(list(cases[0].panel)[t : 5 + 8 * t], "ab") for t in range(21)]
    assert_sensible(combiner, list(map(only, cases, covers)))


@every_panel
@pytest.mark.slow
def test_every_kind_of_density_is_combined(combiner, kinds):
    cases = simulate(30, noise=(0.3,) * max(len(kinds), 3), kinds=kinds)
    assert_sensible(combiner, cases, start=5, intervals=has_intervals(combiner, kinds))


@pytest.mark.parametrize("when", [0, 19])
@pytest.mark.parametrize("size", [50, 1e50])
@pytest.mark.slow
def test_absurd_outcome_of_one_variable_is_got_over(combiner, when, size):
    cases = simulate(45)
    cases[when].observed["b"] += size
    assert_sensible(combiner, cases, start=when + 1)


@pytest.mark.parametrize("periods", [range(35), range(19, 20)], ids=str)
@pytest.mark.slow
def test_agent_wrong_by_a_factor_of_1000_in_one_variable_is_outvoted(combiner, periods):
    cases = simulate(35, noise=(0.3,) * 5)
    for t in periods:
        cases[t].panel["0"] = in_units(cases[t].panel["0"], ONES | {"b": 1e3}, ZEROS)
    assert_sensible(combiner, cases, intervals=learns(combiner))


def test_constant_variable_is_forecast_as_constant_beside_one_that_moves(combiner):
    cases = [
        JointCase(
            {name: joint.Product([a, joint.JointPoint("b", [5.0])]) for name, a in panel.items()},
            observed | {"b": 5.0},
        )
        for panel, observed in simulate(60, variables="a")
    ]
    predictions, state = run(combiner, cases)
    assert is_finite(state)
    assert np.abs(bands(predictions, "b") - 5).max() < 2.5 * 0.01 * 5
    low, _, high = bands(predictions, "a").T
    assert 3.3 / 2 < np.median(high - low) < 3.3 * 2
