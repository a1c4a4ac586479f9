"""A made-up economy: monthly indicators and quarterly growth that share one factor."""

import numpy as np
from scipy import signal

from densecast.filters import Reading, make_agent
from densecast.filters.agents.parts import Part, Predictors

GROWTH = np.array([1, 2, 3, 2, 1]) / 3


def economy(quarters, indicators=6, seed=0, noise=1.0, slump=None):
    """Returns growth, (quarters,), and the indicators by name, each (3 * quarters,).

    In the month `slump` the factor falls by 20 sds, and it regains most of that in the next two.
    """
    rng, months = np.random.default_rng(seed), 3 * quarters
    factor = signal.lfilter([0.7], [1, -0.7], rng.normal(size=months))
    if slump:
        factor[slump : slump + 3] += [-20, 10, 6]
    own = signal.lfilter([noise], [1, -0.2], rng.normal(size=(indicators, months)))
    growth = 2 + np.convolve(factor + 0.5 * rng.normal(size=months), GROWTH)[2:months:3]
    return growth, {f"x{n}": n + (1 + n % 3) * (factor + each) for n, each in enumerate(own)}


def period(x, quarter, until=None, size=3):
    """A quarter's predictors as the engine gives them, with the parts before `until` known."""
    parts = {}
    for name, values in x.items():
        stop = until.get(name) if isinstance(until, dict) else until
        known = enumerate(values[:stop][size * quarter : size * quarter + size].tolist())
        if own := [Part(k / size, (k + 1) / size, v) for k, v in known if not np.isnan(v)]:
            parts[name] = own
    return Predictors({}, parts, 3) if parts else {}


def taught(name, y, x, until=None, size=3, since=0, state=None, **options):
    """The agent, and its state after each quarter. It is refitted as the engine would."""
    agent, states = make_agent(name, **options), {}
    state, every = state or agent.start(), getattr(agent.settings, "refit_every", 0)
    for t in range(since, len(y)):
        rng = np.random.default_rng(t)
        state, _ = agent.update(state, Reading(float(y[t]), 1, period(x, t, until, size)), rng)
        is_due = every and (t + 1) % every == 0
        if is_due or (hasattr(agent, "needs_refit") and agent.needs_refit(state)):
            state, _ = agent.refit(state, rng)
        states[t] = state
    return agent, states


def events(y, x, target="gdp"):
    """From 2000 on. A month is released on the 10th of the next, and a quarter on the 28th."""

    def month(n):
        return f"{2000 + n // 12}-{n % 12 + 1:02}"

    rows = [
        (target, f"{2000 + q // 4}Q{q % 4 + 1}", v, f"{month(3 * q + 3)}-28")
        for q, v in enumerate(y)
    ]
    for name, values in x.items():
        rows += [(name, month(n), v, f"{month(n + 1)}-10") for n, v in enumerate(values)]
    fields = "stream", "period", "value", "as_of"
    rows.sort(key=lambda row: row[3])
    return [{"type": "observation", **dict(zip(fields, row, strict=True))} for row in rows]
