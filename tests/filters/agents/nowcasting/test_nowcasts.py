"""What the agents make of months, weeks, levels and crises."""

import pickle
from functools import cache

import numpy as np
import pytest
from economies import economy, period, taught
from scipy import stats

from densecast.config.methods import PredictorSettings
from densecast.filters import AGENTS, Reading
from densecast.filters.agents.parts import Predictors
from densecast.filters.arrays import flatten, unflatten

RNG = np.random.default_rng(0)
USERS = [name for name, form in AGENTS.items() if isinstance(form.settings, PredictorSettings)]
SHARP = ["dfm", "bridge", "dlm", "pca", "lasso", "var", "tvp_var"]

nowcasters = pytest.mark.parametrize("name", ["dfm", "bridge"])


@cache
def averaged(name, size):
    """The target is the mean of a white noise's `size` parts, give or take 0.02."""
    rng = np.random.default_rng(size)
    x = rng.normal(size=(120, size))
    y = x.mean(axis=1) + 0.02 * rng.normal(size=120)
    agent, states = taught(name, y, {"x": x.ravel()}, size=size)
    return agent, states[119]


def nowcast(agent, state, values, size):
    density = agent.predict(state, 1, RNG, [period({"x": np.array(values)}, 0, size=size)])
    low, middle, high = density.quantile([0.05, 0.5, 0.95])
    return middle, (high - low) / 3.29


def errors(agent, states, y, x, quarters, months, steps=1):
    """Of the nowcasts with some of their quarter's months known. Returns the PITs too."""
    found = []
    for q in quarters:
        edge = [period(x, each, 3 * q + months) for each in range(q - steps + 1, q + 1)]
        density = agent.predict(states[q - steps], steps, RNG, edge)
        found.append((y[q] - density.loc, float(density.cdf(y[q]))))
    return np.array(found).T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", SHARP)
@pytest.mark.parametrize(("size", "known"), [(3, 1), (3, 2), (12, 2), (12, 7), (12, 11)])
def test_part_of_a_quarter_counts_for_its_share(name, size, known):
    """From 120 quarters, or fewer under a discount, an sd is known to within about a quarter."""
    value = -2 / np.sqrt(known)  # so that their mean is two sds out
    mean, sd = nowcast(*averaged(name, size), [value] * known, size)
    opposite, _ = nowcast(*averaged(name, size), [-value] * known, size)
    truth = np.sqrt(size - known) / size
    error = 2 * truth / np.sqrt(39 if name == "tvp_var" else 70)  # effective quarters
    assert sd == pytest.approx(truth, rel=0.35)
    assert (mean - opposite) / 2 == pytest.approx(value * known / size, abs=3 * error)


@pytest.mark.parametrize("name", ["var", "ms_var"])
def test_a_prior_does_not_blur_errors_that_plainly_move_together(name):
    """A quarter 3.5 sds out, which `ms_var` puts down to a regime that it has hardly seen."""
    x = np.random.default_rng(0).normal(size=(60, 3))
    y = x.mean(axis=1) + 0.02 * np.random.default_rng(1).normal(size=60)
    agent, states = taught(name, y, {"x": x.ravel()})
    mean, sd = nowcast(agent, states[59], [-2.0] * 3, 3)
    assert mean == pytest.approx(-2, abs=0.05)
    assert 0.015 < sd < (0.027 if name == "var" else 0.1)


@pytest.mark.parametrize("name", SHARP)
def test_a_whole_quarter_leaves_little_doubt(name):
    mean, sd = nowcast(*averaged(name, 3), [-1.5] * 3, 3)
    assert mean == pytest.approx(-1.5, abs=0.15)
    assert 0.015 < sd < (0.1 if name in ("lasso", "tvp_var") else 0.04)


@pytest.mark.parametrize("name", sorted({*USERS} - {*SHARP}))
@pytest.mark.slow
def test_other_agents_wait_for_the_whole_quarter(name):
    agent, state = averaged(name, 3)
    for steps in (1, 2):
        edge = [period({"x": np.array([-1.5])}, 0)]
        said = [agent.predict(state, steps, np.random.default_rng(0), e) for e in (edge, [{}])]
        assert said[0].to_dict() == said[1].to_dict()


@pytest.mark.parametrize("name", ["dlm", "var"])
def test_a_past_quarter_that_lacks_months_is_not_learned_as_whole(name):
    y, x = economy(12, 1)
    state = taught(name, y, x, until=34)[1][11]
    assert getattr(state, "window", state).known[:, 1].tolist() == [True] * 11 + [False]


def test_a_predictor_that_always_has_one_month_is_used():
    y, x = economy(12, 1)
    x["x0"][np.arange(36) % 3 > 0] = np.nan
    assert taught("var", y, x)[1][11].known[4:, 1].all()


def test_a_state_that_was_saved_without_its_months_goes_on():
    agent, state = averaged("var", 3)
    old = {name: each for name, each in flatten(state).items() if "subperiods" not in name}
    restored = agent.restore(old, "")
    assert nowcast(agent, restored, [-1.5] * 3, 3) == nowcast(agent, state, [-1.5] * 3, 3)
    assert nowcast(agent, restored, [-1.5], 3)[1] > 0.45


@cache
def usual(name):
    y, x = economy(220)
    return (*taught(name, y, x), y, x)


@nowcasters
@pytest.mark.slow
def test_each_month_helps_and_the_spread_is_honest_at_every_lead(name):
    sizes = []
    for steps, months in [(2, -3), (2, 0), (1, 1), (1, 2), (1, 3)]:
        misses, pits = errors(*usual(name), range(60, 220), months, steps)
        sizes.append(rms(misses))
        assert stats.binomtest(int((abs(pits - 0.5) > 0.45).sum()), 160, 0.1).pvalue > 1e-3
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] > 0.97 * sizes[4]
    assert sizes[4] < 1.05  # of which 0.73 is the target's own noise, and its sd is 2.4


@nowcasters
@pytest.mark.slow
def test_a_slump_is_followed_and_then_forgotten(name):
    y, x = economy(140, slump=300)
    agent, calm, *rest = usual(name)
    y[:99], x = rest[0][:99], {k: np.append(rest[1][k][:297], v[297:]) for k, v in x.items()}
    states = calm | taught(name, y, x, since=99, state=calm[98])[1]
    [miss], [pit] = errors(agent, states, y, x, [100], 3)
    assert abs(miss) < 0.35 * abs(y[100] - 2)
    assert 0.01 < pit < 0.99
    misses, pits = errors(agent, states, y, x, range(105, 140), 2)
    assert rms(misses) < 1.3
    assert 0.2 < pits.std() < 0.38  # that of a uniform is 0.29


@nowcasters
@pytest.mark.slow
def test_series_in_levels_are_differenced_and_it_says_so(name):
    y, x = economy(100)
    levels, summed = 100 + np.cumsum(y), {k: np.cumsum(v + 1) for k, v in x.items()}
    agent, states = taught(name, levels, summed)
    for steps in (1, 2):
        found = errors(agent, states, levels, summed, range(50, 100), 2, steps)
        assert rms(found[0]) < 1.3 * steps
        assert 0.2 < found[1].std() < 0.38
    assert "trend: the target, x0, x1" in agent.refit(states[99], RNG)[1].remark


@nowcasters
def test_what_is_left_out_is_named(name):
    y, x = economy(30, 2)
    x |= {"flat": np.ones(90), "short": np.where(np.arange(90) > 80, x["x0"], np.nan)}
    agent, states = taught(name, y, x)
    assert agent.refit(states[29], RNG)[1].remark.endswith(": flat, short")


@nowcasters
@pytest.mark.slow
def test_a_quarterly_indicator_that_comes_early_is_used(name):
    y, x = economy(100, 2, noise=3)
    early, agent = y + 0.3 * np.random.default_rng(1).normal(size=100), AGENTS[name]()
    given = [Predictors({"early": early[q]}, period(x, q).parts, 3) for q in range(100)]
    state, misses = agent.start(), []
    for q in range(99):
        state = agent.refit(agent.update(state, Reading(y[q], 1, given[q]), RNG)[0], RNG)[0]
        if q >= 50:
            misses.append(y[q + 1] - agent.predict(state, 1, RNG, [given[q + 1]]).loc)
    assert rms(misses) < 0.4 * y.std()


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("size", [3, 12])
def test_news_gives_each_release_and_revision_the_move_that_it_makes_alone(levels, size):
    """For revisions that is exact, since the forecast is linear in them."""
    y, x = economy(60, 3)
    x = {name: np.repeat(v, size // 3) + RNG.normal(size=60 * size) for name, v in x.items()}
    if levels:
        y, x = np.cumsum(y), {name: np.cumsum(v + 1) for name, v in x.items()}
    agent, states = taught("dfm", y[:58], x, size=size, refit_every=0)

    def outlook(y, x, until):
        start = {"since": 55, "state": states[54]._replace(fit=states[57].fit), "refit_every": 0}
        state = taught("dfm", y[:58], x, size=size, **start)[1][57]
        edge = [period(x, 58, 58 * size + until, size)]
        return agent.predict_horizons(state, [1], [RNG], edge)[0].outlook

    other_y, other_x = y + (np.arange(60) == 57), x | {"x1": x["x1"].copy()}
    other_x["x1"][58 * size - 1] += 0.5
    old, new = outlook(y, x, 1), outlook(other_y, other_x, 2)
    alone = [outlook(other_y, x, 1).mean - old.mean, outlook(y, other_x, 1).mean - old.mean]
    items = agent.explain_move(old, new)
    assert [(each.kind, each.name, each.back) for each in items] == [
        *(("revision", "", 1), ("revision", "x1", 1)),
        *(("release", name, 0) for name in x),
    ]
    assert [each.impact for each in items[:2]] == pytest.approx(
        alone, abs=1e-8 if size == 3 else 0.02
    )
    assert sum(each.impact for each in items) == pytest.approx(new.mean - old.mean)


@pytest.mark.parametrize("name", ["dfm", "bridge", "dlm"])
@pytest.mark.parametrize("known", [[115], [117], [117, 118]])
def test_horizons_that_share_their_work_say_what_each_would_alone(name, known):
    y, x = economy(40, 3)
    agent, states = taught(name, np.cumsum(y[:38]), x)
    edge = [period(x, 38 + n, until) for n, until in enumerate(known)]
    together = agent.predict_horizons(states[37], [1, 4, 2], [RNG] * 3, edge)
    alone = [agent.predict(states[37], steps, RNG, edge) for steps in (1, 4, 2)]
    assert [each.density for each in together] == alone


@nowcasters
@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize("slump", [None, 112, 115])
def test_work_carried_on_from_the_last_release_changes_no_forecast_or_news(name, size, slump):
    y, x = economy(40, 3, slump=slump)
    x = {column: values.repeat(size // 3) for column, values in x.items()}
    agent, states = taught(name, y[:38], x, size=size)
    state, known = states[37], dict.fromkeys(x, 38 * size)

    def said(state):
        edge = [each for n in (38, 39) if (each := period(x, n, known, size))]
        return agent.predict_horizons(state, [1, 2], [RNG] * 2, edge)

    def news(old, new):
        pairs = zip(old, new, strict=True)
        return [agent.explain_move(a.outlook, b.outlook) for a, b in pairs if a.outlook]

    last = said(state), said(unflatten(state, flatten(state)))
    for column in [*x] * 4:
        known[column] += size // 3 - (size > 3)
        x[column][38 * size] += 0.1
        now = said(state), said(unflatten(state, flatten(state)))
        assert [each.density for each in now[0]] == [each.density for each in now[1]]
        assert news(last[0], now[0]) == news(last[1], now[1])
        last = now
    assert (state.memo.view is not None) == (size == 3)
    assert pickle.loads(pickle.dumps(state)).memo.view is None


def test_a_revision_of_the_past_has_its_news_after_work_was_carried_on():
    y, x = economy(40, 3)
    agent, states = taught("dfm", y[:38], x)
    x["x1"][112] += 1
    revised, _ = agent.update(states[36], Reading(y[37], 1, period(x, 37)), RNG)

    def outlook(state, *untils):
        state = unflatten(state, flatten(state._replace(fit=states[37].fit)))
        edges = ([period(x, 38, until)] for until in untils)
        return [agent.predict_horizons(state, [1], [RNG], edge) for edge in edges][-1][0].outlook

    items = agent.explain_move(outlook(states[37], 115, 116), outlook(revised, 115, 117))
    assert [item.kind for item in items] == ["revision", *["release"] * 3]
    assert items == agent.explain_move(outlook(states[37], 116), outlook(revised, 117))


def test_news_is_the_same_from_outlooks_that_have_been_saved():
    y, x = economy(40, 3)
    agent, states = taught("dfm", y[:38], x)

    def outlooks(until):
        found = agent.predict_horizons(states[37], [1, 2], [RNG] * 2, [period(x, 38, until)])
        return [each.outlook for each in found]

    olds = outlooks(115)
    saved = [unflatten(each, flatten(each)) for each in olds]
    assert saved[0].memo.view is None
    items = [*map(agent.explain_move, olds, outlooks(116))]
    assert [len(each) for each in items] == [3, 3]
    assert items == [*map(agent.explain_move, saved, outlooks(116))]


@nowcasters
def test_periods_taken_again_in_one_run_give_the_state_of_single_steps(name):
    y, x = economy(30, 2)
    x["x1"][:70] = np.nan
    agent, states = taught(name, y[:20], x, window=16)
    state, run = states[19], [Reading(y[q], 1 + q % 2, period(x, q)) for q in range(20, 30)]
    [(wanted, infos)] = agent.update_many([state], [run], [[RNG] * 10])
    [(found, again)] = agent.refilter_many([state], [run], [[RNG] * 10])
    np.testing.assert_equal(flatten(found), flatten(wanted))
    assert again[-1] == infos[-1]
