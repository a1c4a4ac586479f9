"""McAlinn, Aastveit, Nakajima and West (2019), Multivariate Bayesian predictive synthesis in
macroeconomic forecasting: Tables 1 to 3.

python benchmarks/studies/mcalinn.py DATA [--quick]

`--quick` takes two agents, small samplers and a few years, so its figures are not the paper's.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from learning import states
from mcalinn_tables import PAPER, SCORING_DF, STORED_BASELINE
from numpy.typing import NDArray
from reporting import compare, run, show
from scipy.special import softmax

from densecast.filters import (
    Joint,
    JointCase,
    JointMixture,
    JointPanel,
    JointReading,
    JointStudentT,
    make_joint_agent,
    make_joint_combiner,
)
from densecast.filters.combiners.panels import JointPanelTable, Place

HISTORY, AUTHORS = "us-macro-agents/history.csv", "us-macro-agents/joint.jsonl"
VARIABLES = ["inflation", "wage", "unemployment", "consumption", "investment", "interest_rate"]
AGENTS = {  # the name in the authors' file, and the lags
    "VAR(1)": ("var-1", 1),
    "VAR(12)": ("var-12", 12),
    "VAR(3)": ("var-3", 3),
    "VAR(1:3:9)": ("var-1-3-9", [1, 3, 6, 9]),
    "VAR(1:6:12)": ("var-1-6-12", [1, 6, 12]),
}
BASELINE = "VAR(3)"
INTERCEPT_VARIANCES = {1: 0.001, 12: 0.01, 24: 0.1}
DIGITS = {1: [4, 4, 4, 4, 2, 4, 1], 12: [3, 3, 3, 2, 0, 2, 0], 24: [2, 2, 2, 1, 0, 2, 0]}

Floats = NDArray[np.float64]
Paths = dict[int, list[JointStudentT]]
Cases = dict[int, JointCase]
Forecasts = dict[str, list[Joint]]  # by name, of the scored periods
Question = tuple[int, str]  # a horizon, and a row of its table
Table = dict[str, Floats]


class Design(NamedTuple):
    agents: tuple[str, ...] = tuple(AGENTS)
    horizons: tuple[int, ...] = (1, 12, 24)
    agents_from: str = "1986-01"
    first_origin: str = "1993-06"
    scored_from: str = "2001-01"
    sampler: tuple[tuple[str, int], ...] = ()


QUICK = Design(
    agents=("VAR(1)", "VAR(3)"),
    horizons=(1, 12),
    first_origin="2010-12",
    scored_from="2014-01",
    sampler=(("particles", 64), ("sweeps", 4), ("refit_every", 24)),
)


def shares(horizon: int) -> Floats:
    """(steps, variables): 1 for each step whose value the paper's target sums."""
    steps = np.arange(1, horizon + 1)
    annual, last = (steps % 12 == 0) | (steps == horizon), steps == horizon
    return np.column_stack([annual] * 4 + [steps > 0, last]).astype(float)


def outcome(y: Floats, end: int, horizon: int) -> Floats:
    return (shares(horizon) * y[end + 1 - horizon : end + 1]).sum(axis=0)


def named(values: Floats) -> dict[str, float]:
    return dict(zip(VARIABLES, values.tolist(), strict=True))


def summed(path: Sequence[JointStudentT]) -> JointStudentT:
    """The target's density, from those of its steps.

    An agent does not say how its errors at two steps are related, so they get the correlation of a
    random walk's. That affects only the spreads of sums.
    """
    steps, weights = np.arange(1, len(path) + 1), shares(len(path))
    sds = np.sqrt([np.diag(each.matrix) for each in path])
    between = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    across = path[-1].matrix / np.outer(sds[-1], sds[-1])
    matrix = across * ((weights * sds).T @ between @ (weights * sds))
    loc = (weights * [each.loc for each in path]).sum(axis=0)
    return JointStudentT(VARIABLES, loc, (matrix + matrix.T) / 2, path[-1].df)


def paths(history: pd.DataFrame, name: str, design: Design, iterated: bool = False) -> Paths:
    """By origin: an agent's densities at each step.

    If `iterated`, each step's mean is fed back as data, so an explosive VAR is not damped.
    """
    agent = make_joint_agent("tvp_var", lags=AGENTS[name][1], priors="paper")
    first, origin = map(history.index.get_loc, (design.agents_from, design.first_origin))
    y, state, rng, found = history.to_numpy(), agent.start(), np.random.default_rng(0), {}
    for t in range(first - agent.settings.lags[-1], len(y) - 1):
        state, _ = agent.update(state, JointReading(named(y[t])), rng)
        if t < origin:
            continue
        found[t], later = [], state
        for step in range(1, max(k for k in design.horizons if t + k < len(y)) + 1):
            found[t].append(agent.predict(later, 1 if iterated else step, rng).select(VARIABLES))
            if iterated:
                later, _ = agent.update(later, JointReading(named(found[t][-1].loc)), rng)
    return found


def cases_at(horizon: int, said: Mapping[str, Paths], y: Floats) -> Cases:
    """By the period forecast: the agents' densities of the target, and its outcome."""
    return {
        t + horizon: JointCase(
            {name: summed(own[t][:horizon]) for name, own in said.items()},
            named(outcome(y, t + horizon, horizon)),
        )
        for t in said[next(iter(said))]
        if t + horizon < len(y)
    }


def ahead(panel: JointPanel, steps: int) -> JointPanel:
    """A panel that tells a combiner how long after the last known outcome its period is."""
    table = JointPanelTable(panel)
    table.place = Place(period=steps, origin=0, season=0, is_alone=True)
    return table


def pools(cases: Cases, scored: range, horizon: int) -> Forecasts:
    """The paper's, with one weight for each agent. Ours weigh each variable apart."""
    logs = np.array([[d.log_density(c.observed) for d in c.panel.values()] for c in cases.values()])
    found, equal = {"BMA": [], "OLP": [], "Equal pool": []}, softmax(0 * logs[0])
    for t in scored:
        past, optimal = logs[: t - horizon - min(cases) + 1], equal
        heights = softmax(past, axis=1)
        for _ in range(500):  # EM
            optimal = optimal * (heights / (heights @ optimal)[:, None]).mean(axis=0)
        for own, weights in zip(
            found.values(), [softmax(past.sum(0)), optimal, equal], strict=True
        ):
            own.append(JointMixture([*cases[t].panel.values()], weights, VARIABLES))
    return found


def synthesise(
    cases: Cases, questions: Mapping[Question, Mapping[int, JointPanel]], **settings: Any
) -> dict[Question, list[Joint]]:
    """Learn from `cases` in turn, and answer each question on the way.

    A question is a panel for each period whose outcome is the last that it may know.
    """
    bps, answers = make_joint_combiner("bps", **settings), {key: [] for key in questions}
    for t, state in states(bps, cases):
        for key, panels in questions.items():
            if t in panels:
                answers[key].append(bps.predict(state, panels[t], np.random.default_rng(t)).density)
    return answers


def syntheses(cases: Mapping[int, Cases], scored: range, design: Design) -> dict[int, Forecasts]:
    """By horizon and name: the densities of the scored periods."""

    def ask(horizon: int, delay: int) -> dict[int, JointPanel]:
        return {t - delay: ahead(cases[horizon][t].panel, delay) for t in scored}

    found = {horizon: {} for horizon in cases}
    for horizon in cases:
        own = {t: JointCase(ahead(panel, horizon), y) for t, (panel, y) in cases[horizon].items()}
        paper = {"priors": "paper", "intercept_variance": INTERCEPT_VARIANCES[horizon]}
        for name, settings in {"BPS, paper's priors": paper, "BPS, defaults": {}}.items():
            questions = {(horizon, name): ask(horizon, horizon)}
            if horizon > 1 and settings:
                questions[horizon, f"{name}, with look-ahead"] = ask(horizon, 1)
            elif horizon == 1 and not settings:
                questions |= {(k, "Direct projection, defaults"): ask(k, k) for k in cases if k > 1}
            answers = synthesise(own, questions, **settings, **dict(design.sampler))
            for (k, label), densities in answers.items():
                found[k][label] = densities
    return {horizon: dict(sorted(own.items())) for horizon, own in found.items()}


def judge(densities: Sequence[Joint], outcomes: Sequence[Mapping[str, float]]) -> Floats:
    """Each variable's MSFE, and the total joint log score."""
    pairs = list(zip(densities, outcomes, strict=True))
    errors = [[each.marginal(v).mean - y[v] for v in VARIABLES] for each, y in pairs]
    return np.append(np.square(errors).mean(axis=0), sum(each.log_density(y) for each, y in pairs))


def coverage(densities: Sequence[Joint], outcomes: Sequence[Mapping[str, float]]) -> float:
    """Of the variables' central 90% intervals."""
    pairs = zip(densities, outcomes, strict=True)
    pits = np.array([[each.marginal(v).cdf(y[v]) for v in VARIABLES] for each, y in pairs])
    return float(np.mean(abs(pits - 0.5) < 0.45))


def as_student(density: Joint) -> JointStudentT:
    """With the same means and covariance, and the tails with which the authors score BPS."""
    means, variances = np.transpose([density.marginal(v).moments() for v in VARIABLES])
    covariance = density.select(VARIABLES).correlation() * np.sqrt(np.outer(variances, variances))
    return JointStudentT(VARIABLES, means, (1 - 2 / SCORING_DF) * covariance, SCORING_DF)


def like_with_like(
    forecasts: Forecasts, outcomes: Sequence[Mapping[str, float]], baseline: float
) -> Table:
    """Leads over the `baseline` score: by each density itself, and as the authors score BPS."""
    printed = -PAPER[1][BASELINE][-1]
    found = {"Paper": np.array([np.nan, STORED_BASELINE + printed - baseline])}
    for name in (name for name in forecasts if name.startswith("BPS")):
        both = forecasts[name], [as_student(each) for each in forecasts[name]]
        found[name] = np.array([judge(each, outcomes)[-1] - baseline for each in both])
    header = ["", "By its own density", f"As a Student-t with {SCORING_DF} degrees of freedom"]
    title = f"One-step lead over the density of {BASELINE} (the paper prints {printed})"
    show(title, header, [[name, *row] for name, row in found.items()], 1)
    return found


def against_authors(
    path: Path, months: Sequence[str], cases: Sequence[JointCase], ours: Table
) -> Table:
    events = map(json.loads, path.read_text().splitlines())
    given = {(e["agent"], e["period"]): e["density"] for e in events if e["type"] == "forecast"}
    rows, ratios = [], {}
    for name in cases[0].panel:
        specs = [given[AGENTS[name][0], month] for month in months]
        densities = [
            JointStudentT(s["variables"], s["loc"], s["scale_matrix"], s["df"]) for s in specs
        ]
        theirs = judge(densities, [case.observed for case in cases])
        ratios[name] = (ours[name] / theirs)[:-1]
        rows.append([name, *ratios[name], f"{theirs[-1]:.1f}", f"{ours[name][-1]:.1f}"])
    header = ["", *VARIABLES, "Their log score", "Ours"]
    show("The agents built anew: MSFEs over those of the authors' forecasts", header, rows, 4)
    return ratios


def report(horizon: int, ours: Table) -> None:
    def leads(table: Mapping[str, Any]) -> dict[str, list[float]]:
        return {name: [*row[:-1], row[-1] - table[BASELINE][-1]] for name, row in table.items()}

    paper = leads(PAPER[horizon])
    paper |= {name: paper["BPS"] for name in ours if name.startswith("BPS")}
    paper["VAR(1), undamped"] = paper["VAR(1)"]
    title = f"Table {list(PAPER).index(horizon) + 1}: MSFEs at horizon {horizon}"
    columns = [*VARIABLES, f"Log score over {BASELINE}"]
    compare(title, columns, paper, leads(ours), DIGITS[horizon])


def study(data: Path, quick: bool) -> dict[int | str, Table]:
    """Returns, by horizon and name, what `judge` found; and the "agents" ratios and "leads"."""
    design = QUICK if quick else Design()
    history = pd.read_csv(data / HISTORY, index_col=0)[VARIABLES]
    y, scored = history.to_numpy(), range(history.index.get_loc(design.scored_from), len(history))
    said = {name: paths(history, name, design) for name in design.agents}
    undamped = paths(history, "VAR(1)", design, iterated=True)
    cases = {horizon: cases_at(horizon, said, y) for horizon in design.horizons}
    results = {}
    for horizon, combined in syntheses(cases, scored, design).items():
        own = [cases[horizon][t] for t in scored]
        forecasts = {name: [case.panel[name] for case in own] for name in said}
        forecasts |= pools(cases[horizon], scored, horizon) | combined
        outcomes = [case.observed for case in own]
        ours = results[horizon] = {name: judge(each, outcomes) for name, each in forecasts.items()}
        if horizon == 1:
            results["agents"] = against_authors(data / AUTHORS, history.index[scored], own, ours)
            results["leads"] = like_with_like(forecasts, outcomes, ours[BASELINE][-1])
        else:
            means = [summed(undamped[t - horizon][:horizon]) for t in scored]
            ours["VAR(1), undamped"] = np.append(judge(means, outcomes)[:-1], np.nan)
        report(horizon, ours)
        covered = [[name, coverage(each, outcomes)] for name, each in forecasts.items()]
        show(f"Coverage at horizon {horizon}", ["", "Of 90% intervals"], covered)
    return results


if __name__ == "__main__":
    run(study, __doc__, needs=[HISTORY, AUTHORS])
