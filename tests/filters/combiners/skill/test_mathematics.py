"""The compiled blends beside a plain NumPy statement of their mathematics."""

from statistics import median_low

import numpy as np
import pytest
from scipy import special, stats

from densecast.filters import Case, Normal, Point
from densecast.filters.combiners.groups import Shared
from densecast.filters.combiners.ledger import Ledger
from densecast.filters.combiners.panels import PanelTable, Place
from densecast.filters.combiners.pools import LEVELS
from densecast.filters.combiners.skill import GROUP_COMBINERS, recipe, regression

SCORED = np.isin(LEVELS.round(9), np.arange(0.05, 1, 0.1).round(9))
SPAN = 2 * special.ndtri(0.95)
POINT_SHAPE = stats.t.ppf(LEVELS, 6) * SPAN / (2 * stats.t.ppf(0.95, 6))


def positive_median(values):
    return median_low([value for value in values if value > 0] or [0.0])


def middle(raw, anchor):
    medians = np.sort(raw[:, len(LEVELS) // 2])
    pair = medians[[(len(raw) - 1) // 2, len(raw) // 2]]
    return pair.mean() if anchor is None else pair[np.abs(pair - anchor).argmin()]


def units(raw, last, misses):
    centre, spreads = middle(raw, last), np.ptp(raw[:, SCORED], axis=1) / SPAN
    distances = np.abs(raw[:, len(LEVELS) // 2] - centre)
    error = np.sqrt(np.mean(np.minimum(misses or [0], 5 * positive_median(misses)) ** 2))
    stated = positive_median(spreads[20 * spreads > error]) or positive_median(spreads)
    width = error or stated or positive_median(distances) or 0.01 * abs(centre)
    scale = max(stated if spreads.all() else width, median_low(distances))
    return centre, scale, width / scale


def standardised(raw, centre, scale, width):
    table = (raw - centre) / scale
    usable = np.abs(table[:, SCORED]).max(axis=1) <= 10 * SPAN
    table[np.ptp(table[:, SCORED], axis=1) == 0] += width * POINT_SHAPE
    return table, usable if usable.any() else ~usable


def discounted(ledger, name, discount, count="count", power=1):
    if not len(ledger.periods):
        return 0.0
    gaps = np.diff(ledger.periods)
    steps = np.clip(np.rint(gaps / median_low(gaps.tolist() or [1])), 1, 24)
    ages = np.array([steps[t:].sum() for t in range(len(ledger.periods))])
    counts = ledger.column(count)
    whole = np.maximum(np.maximum(counts, np.append(0, counts[:-1])), 1)
    return np.sum(discount**ages * (ledger.column(name) / whole) ** power)


def agent_weights(member, ledger, agents, usable):
    def sums(prefix, power=1):
        each = [discounted(ledger, prefix + a, member.discount, power=power) for a in agents]
        return np.array(each)

    barred = np.where(usable, 0, -np.inf)
    if member.rule == recipe.EXPONENTIAL:
        return special.softmax(member.rate * sums("lead:") + barred)
    if member.rule == recipe.STACKED:
        scores = sums("lead:") / (discounted(ledger, "count", member.discount) + 2) / 0.6 + barred
        levels = (np.sort(scores)[::-1].cumsum() - 1) / np.arange(1, len(scores) + 1)
        return np.maximum(scores - levels.max(), 0)
    rates = 0.5 ** np.arange(1, 9)[:, None]
    each = (rates * np.exp(rates * sums("regret:") - rates**2 * sums("regret:", 2))).sum(axis=0)
    return each * usable / each[usable].sum()


def pool(table, weights):
    """The mass beyond an agent's outer levels is spread over the pool's next gap."""
    x, lowest, highest = np.unique(table), table[:, :1], table[:, -1:]
    cdfs = np.array([np.interp(x, row, LEVELS) for row in table])
    heights = weights @ np.where(x < lowest, 0, np.where(x > highest, 1, cdfs))
    sides = np.array([LEVELS * (1 - 1e-9), LEVELS + 1e-9 * (1 - LEVELS)])
    return np.interp(sides, heights, x).mean(axis=0)


def form(member, table, weights):
    if member.form == recipe.MEAN:
        return weights @ table, weights
    if member.form == recipe.POOL:
        return pool(table, weights), weights
    below = np.einsum("k,jkl->jl", weights, table[None] < table[:, None])
    ends = np.clip([below, below + weights[:, None]], member.trim, 1 - member.trim)
    kept = (ends[1] - ends[0]) / (1 - 2 * member.trim)
    return (kept * table).sum(axis=0), kept.mean(axis=1)


def stretch_and_shares(method, members, ledger, horizon):
    def total(name, discount=method.settings.discount, power=1):
        return discounted(ledger, name, discount, f"count:{horizon}", power)

    periods = total(f"count:{horizon}")
    fault = np.log((total(f"ratio:{horizon}") + 2) / (periods + 2))
    t_squared = fault**2 * periods / (np.pi / 2 - 1)
    shares = []
    for member in members:
        name = f"gain {horizon}:{member.name}"
        gain = total(name, method.settings.discount**0.5) / np.sqrt(total(name, power=2) + 0.01)
        shares.append(member.prior * np.exp(gain))
    stretch = np.exp(fault * t_squared / (t_squared + 4)) if method.settings.recalibrate else 1.0
    squares = special.ndtri(LEVELS) ** 2
    tail = np.clip(0.05 * total(f"outside:{horizon}", 1.0), -0.15, 0.7)
    tails = np.exp(tail * np.minimum(squares / (SPAN / 2) ** 2, 1))
    tails *= 1 + squares * periods / (periods + 2) ** 2 / 4
    return stretch * tails ** (len(members) > 1), np.array(shares) / sum(shares)


def evidence(members, agents, table, usable, rows, blend, stretch, y, horizon):
    def loss(quantiles):
        return 2 * np.mean((((quantiles > y) - LEVELS) * (quantiles - y))[..., SCORED], axis=-1)

    issued = blend[SCORED]
    expected = (issued[5:] - issued[:5]).sum() / np.abs(special.ndtri(LEVELS[SCORED])).sum()
    ratio = abs(y - issued[4:6].mean()) / (expected * np.sqrt(2 / np.pi))
    sums = {"count": 1, f"count:{horizon}": 1, f"ratio:{horizon}": min(ratio, 4 * stretch, 100)}
    low, high = issued[4:6].mean() + stretch * (issued[[0, -1]] - issued[4:6].mean())
    sums[f"outside:{horizon}"] = (not low <= y <= high) - 0.1
    leads = np.clip(median_low(loss(table)) - loss(table), -4, 4)
    for member, row in zip(members, rows, strict=True):
        if len(members) > 1:
            sums[f"gain {horizon}:{member.name}"] = np.clip(loss(blend) - loss(row), -1, 1)
        if member.rule == recipe.BERNSTEIN:
            regrets = (
                2 * np.mean((((row > y) - LEVELS) * (row - table))[:, SCORED], axis=1) * usable
            )
            regrets /= max(np.abs(regrets).max(), 1)
            sums |= {f"regret:{a}": each for a, each in zip(agents, regrets, strict=True)}
        else:
            centred = leads - leads[leads > -4].mean()
            sums |= {f"lead:{a}": each for a, each in zip(agents, centred, strict=True)}
    return sums


def some_agents(rng, sizes, points):
    """Agents of unequal skill in any order, one of whom is wild."""
    panel = {}
    for j in rng.permutation(20)[: rng.integers(*sizes)]:
        mean = 1e3 if j == 7 else 3 + rng.normal() * (0.2 + j / 8)
        panel[f"a{j}"] = Point(mean) if rng.random() < points else Normal(mean, rng.uniform(0.3, 2))
    return panel


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in GROUP_COMBINERS), ("boa", {"recalibrate": False})],
)
@pytest.mark.parametrize("points", [0, 0.3, 1])
@pytest.mark.parametrize("sizes", [(1, 7), (11, 20)], ids=["few", "about the limit and more"])
def test_forecasts_and_evidence_follow_the_mathematics(name, settings, points, sizes):
    method, rng = GROUP_COMBINERS[name](**settings), np.random.default_rng(0)
    state, last, misses, group = method.start(), None, [], Ledger()
    for period, horizon in zip(
        [0, 0, 7, 7, 7, 14, 28, 28, 35, 700, 707], [1, -1] * 6, strict=False
    ):
        panel, observed = some_agents(rng, sizes, points), 3 + 2 * rng.normal()
        panel = PanelTable.of(panel)
        panel.place = Place(period, period - 1, 0, is_alone=False)
        raw = np.array([each.quantile(LEVELS) for each in panel.values()])
        tracked = len(panel) <= 12 or points == 1
        centre, scale, width = units(raw, *((last, misses) if tracked else (None, [])))
        table, usable = standardised(raw, centre, scale, width)
        members = [each for each in method.members if each.form != recipe.MODEL]
        parts = [form(each, table, agent_weights(each, group, panel, usable)) for each in members]
        if name == "auto" and tracked:
            members = method.members
            [row], coefficients = regression.predict_many([state.inner], [panel])
            each = np.maximum(coefficients[:, 0], 1e-12)
            parts.append(((row - centre) / scale, each / each.sum()))
        rows, weights = map(np.array, zip(*parts, strict=True))
        stretch, shares = stretch_and_shares(method, members, group, horizon)
        blend = shares @ rows
        median = blend[len(LEVELS) // 2]

        shared = Shared(method.believe(group), method.believe(Ledger()), horizon)
        found = method.predict(state, panel, shared, np.random.default_rng(period))
        expected = centre + scale * (median + stretch * (blend - median))
        assert found.density.stated_values == pytest.approx(expected, rel=1e-7, abs=1e-7)
        assert found.weights[:, 0] == pytest.approx(shares @ weights, abs=1e-9)
        named = {each.name: share for each, share in zip(members, shares, strict=True)}
        assert found.members == pytest.approx(named if name == "auto" else {})
        stretch = stretch[SCORED][0]
        head = [centre, scale, width, stretch]
        memo = np.concatenate([head, blend[SCORED], rows[:, SCORED].ravel()])
        assert found.memo == pytest.approx(memo, rel=1e-7, abs=1e-7)

        case, y = Case(panel, observed), (observed - centre) / scale
        sums = evidence(members, panel, table, usable, rows, blend, stretch, y, horizon)
        assert method.evidence(case, found.memo, horizon) == pytest.approx(sums, abs=1e-7)
        group = group.plus(Ledger.of({period: sums}), 120)
        assert method.updates_on(panel) == tracked
        if tracked:
            state, _ = method.update(state, case, rng)
            misses.append(abs(observed - middle(raw, observed if last is None else last)))
            last = observed
