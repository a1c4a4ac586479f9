"""Billio et al. (2012), time-varying weights: the simulations of section 5, and Table 1."""

import billio_designs as designs
import numpy as np
import pandas as pd
from replaying import replay
from reporting import compare, run, show

from densecast.daemon import Evaluation, backtest
from densecast.filters import make_combiner

FRED_QD = "fred/fred-qd-2023-10.csv"

# The paper has a bank of filters, and no refits.
FILTER = {"method": "tvw", "refit_every": 0, "min_diversity": 0}
BANK = FILTER | {"priors": "paper", "bank": 32, "particles": 2_048}
DECAY, WINDOW, SAMPLES = 0.6, 10, 3
SIMULATED = BANK | {"bank": 16, "particles": 1_024, "residual_variance": designs.NOISE**2}
SCHEMES = {
    "No learning": SIMULATED | {"learning": "off"},
    "Learning": SIMULATED | {"learning_decay": DECAY, "learning_window": WINDOW},
    "No bank, no learning": SIMULATED | {"learning": "off", "bank": 0},
    "Our defaults": FILTER,
}

AGENTS = {
    "AR": {"method": "var"},
    "ARMS": {"method": "ms_var"},
    "TVPARSV": {"method": "tvp_var_sv"},
    "VAR": {"method": "var", "predictors": ["*"]},
    "VARMS": {"method": "ms_var", "predictors": ["*"]},
    "TVPVARSV": {"method": "tvp_var_sv", "predictors": ["*"]},
}
STEP_VARIANCES = (0.01, 0.1, 1)
COMBINERS = {
    "BMA": {"method": "bma", "priors": "paper"},
    "BMA_opt": {"method": "optimal_pool", "priors": "paper", "window": 200},
    "TVW": BANK | {"learning": "off"},
    "TVW_learning": BANK,
    "tvw": {},
    "equal_pool": {},
}
PROBES = {
    f"step_{n}": BANK | {"step_variance": each, "residual_variance": 0.1, "variance_uncertainty": 0}
    for n, each in enumerate(STEP_VARIANCES)
}
# Table 1: RMSPE, the Clark-West p-value, the mean log score and CRPS.
PAPER = {
    "GDP": {
        "AR": (0.881, None, -1.320, 0.478),
        "ARMS": (0.907, 0.108, -1.405, 0.472),
        "TVPARSV": (0.850, 0.000, -1.185, 0.445),
        "VAR": (0.875, 0.054, -1.377, 0.468),
        "VARMS": (1.001, 0.061, -1.362, 0.523),
        "TVPVARSV": (0.868, 0.014, -1.225, 0.452),
        "BMA": (0.852, 0.000, -1.211, 0.445),
        "BMA_opt": (0.844, 0.000, -1.151, 0.447),
        "TVW": (0.649, 0.000, -1.129, 0.328),
        "TVW_learning": (0.648, 0.000, -1.097, 0.328),
    },
    "Inflation": {
        "AR": (0.388, None, -1.541, 0.201),
        "ARMS": (0.386, 0.034, -1.381, 0.199),
        "TVPARSV": (0.372, 0.001, -0.376, 0.196),
        "VAR": (0.388, 0.172, -1.277, 0.203),
        "VARMS": (0.615, 0.077, -1.091, 0.375),
        "TVPVARSV": (0.383, 0.053, -0.609, 0.201),
        "BMA": (0.370, 0.003, -0.400, 0.195),
        "BMA_opt": (0.367, 0.001, -0.385, 0.194),
        "TVW": (0.260, 0.000, 0.252, 0.120),
        "TVW_learning": (0.262, 0.000, 0.223, 0.120),
    },
}
FIRST = "1970Q1"


def follow(settings, samples):
    """The mean weights (periods, agents) and the last residual sd, averaged over the samples."""
    combiner = make_combiner("tvw", **settings)
    runs = [list(replay(combiner, cases, seed)) for seed, cases in enumerate(samples)]
    weights = [[prediction.weights[:, 0] for prediction, _ in steps] for steps in runs]
    return np.mean(weights, axis=0), np.mean([steps[-1][1]["residual_sd"] for steps in runs])


def late(weights, agent=0):
    """An agent's mean weight over the last fifth of the periods."""
    return weights[-len(weights) // 5 :, agent].mean()


def draw(models, count=SAMPLES, **options):
    return [designs.autoregressions(models, seed, **options) for seed in range(count)]


def run_all(samples):
    return [follow(settings, samples) for settings in SCHEMES.values()]


def simulations(quick):
    count = 1 if quick else SAMPLES
    rows, residuals = [], []
    for name, models, claims in [
        ("Biased", designs.BIASED, ("near 1", "the third, near 1")),
        ("Unbiased", designs.UNBIASED, ("1/3 each", "1/2 each")),
    ][: 1 if quick else 2]:
        whole = run_all(samples := draw(models, count))
        lacking = run_all([designs.without_true_model(cases) for cases in samples])
        rows.append([f"{name} rivals", claims[0], *(late(w) for w, _ in whole)])
        without = f"{name} rivals alone: the third model"
        rows.append([without, claims[1], *(late(w, 1) for w, _ in lacking)])
        pairs = zip(whole, lacking, strict=True)
        residuals.append([f"{name} rivals", *([first[1], second[1]] for first, second in pairs)])
    for slope in [] if quick else [0.2, 0.6, 0.84, 0.95]:
        claim = "near 1" + (slope in (0.6, 0.84)) * ", with learning only"
        found = run_all(draw(designs.persistent(slope)))
        rows.append([f"True slope {slope}", claim, *(late(w) for w, _ in found)])
    for persistence, shock in [] if quick else [(0.9, 0.1), (0.99, 0.01)]:
        found = run_all([designs.stochastic_volatility(persistence, shock)])
        rows.append([f"Volatility, persistence {persistence}", "1", *(late(w) for w, _ in found)])
    found = run_all(draw(designs.BREAK, count, change=50))
    rows.append(["Before a break", "near 1", *(late(w[:50]) for w, _ in found)])
    rows.append(["After it", "near 1", *(late(w[50:], 1) for w, _ in found)])

    show("Section 5: the true model's weight", ["Design", "Paper", *SCHEMES], rows, 2)
    show("The residual's sd, with the true model / without", ["Design", *SCHEMES], residuals)
    if not quick:
        learning_rates()


def learning_rates():
    """However hard it learns, a scheme can only favour the agent whose recent loss is least."""
    samples, rates = draw(designs.persistent(0.6)), (1, 100, 10_000)
    rows = []
    for name, bank in [("A bank", SIMULATED["bank"]), ("No bank", 0)]:
        schemes = (SCHEMES["Learning"] | {"bank": bank, "learning_rate": rate} for rate in rates)
        rows.append([name, *(late(follow(settings, samples)[0]) for settings in schemes)])
    header = ["", *(f"Rate {rate:,}" for rate in rates)]
    show("The true model's weight at a slope of 0.6, by learning rate", header, rows, 2)
    share = leaders(draw(designs.persistent(0.6), 1, periods=10_000)[0])[:, 0].mean()
    print(f"\nIn 10,000 periods, the true model's recent loss is the least in {share:.0%}.")


def leaders(cases):
    """(periods, agents): whose discounted squared errors, up to each period, are the least."""
    errors = np.array([[y - agent.mean for agent in panel.values()] for panel, y in cases])
    kernel = DECAY ** np.arange(WINDOW)
    losses = np.column_stack([np.convolve(each**2, kernel)[: len(cases)] for each in errors.T])
    return losses == losses.min(axis=1, keepdims=True)


def macro(path, quick):
    """One backtest: six agents with one lag each, and every combiner."""
    fred = pd.read_csv(path, index_col="quarter")[["GDPC1", "PCECTPI"]]
    last = "1974Q4" if quick else "2009Q4"
    growth = 100 * np.log(fred.set_axis(list(PAPER), axis=1)).diff().loc["1960Q1":last]
    combiners = COMBINERS | PROBES
    if quick:
        combiners = {name: combiners[name] for name in ("BMA", "TVW_learning", "step_2")}
    streams = ["GDP"] if quick else list(PAPER)
    result = backtest(
        growth.reset_index(),
        stream={name: {"agents": list(AGENTS)} for name in streams},
        agent={name: options | {"lags": 1} for name, options in AGENTS.items()},
        combiners=list(combiners),
        combiner=combiners,
    )
    for stream in streams:
        accuracy(Evaluation(result, streams=stream, start=FIRST, end=last), stream, last)
    hindsight(result, streams, last)


def accuracy(evaluation, stream, last):
    tables = evaluation.accuracy(), evaluation.compare("AR", "squared_error")
    scores, tests, fits = (each.set_index("name") for each in (*tables, evaluation.calibration()))
    table = pd.concat([scores.rmse, tests.cw_p, scores.log_score, scores.crps], axis=1)
    ours = {name: table.loc[name] for name in AGENTS | COMBINERS if name in table.index}
    columns = ["RMSPE", "Clark-West p", "Log score", "CRPS"]
    compare(f"Table 1: {stream}, {FIRST} to {last}", columns, PAPER[stream], ours)
    rejected = [name for name in ours if fits.berkowitz_p[name] < 0.05]
    print(f"\nThe Berkowitz test rejects at 5%: {', '.join(rejected) or 'none'}")


def hindsight(result, streams, last):
    """The residual is the error of weights that have already seen the period's outcome."""
    scores = result.scores[result.scores.period.between(FIRST, last)]
    errors = scores.pivot(index=["stream", "period"], columns="name", values="error")
    residuals = result.figures[result.figures.figure == "residual"]
    seen = residuals.pivot(index=["stream", "period"], columns="combiner", values="value")
    seen, agents = seen.loc[errors.index], errors[list(AGENTS)]

    def rms(series):
        return np.sqrt((series**2).groupby("stream").mean()[streams].to_numpy())

    nearest = agents.min(axis=1).clip(lower=0) + agents.max(axis=1).clip(upper=0)
    rows = [
        ["The paper's TVW_learning", *(PAPER[stream]["TVW_learning"][0] for stream in streams)],
        ["Our best agent", *np.min([rms(agents[name]) for name in AGENTS], axis=0)],
        ["Each quarter's best mix of the agents' means", *rms(nearest)],
    ]
    labels = {"TVW_learning": "Learned variances"}
    labels |= {name: f"Step variance {probe['step_variance']}" for name, probe in PROBES.items()}
    for name, label in labels.items():
        if name in errors:
            pairs = zip(rms(errors[name]), rms(seen[name]), strict=True)
            rows.append([f"{label}: before / after the outcome", *pairs])
    show("Where Table 1's gain could come from", ["RMSPE", *streams], rows)


def study(data, quick):
    simulations(quick)
    if data:
        macro(data / FRED_QD, quick)


if __name__ == "__main__":
    run(study, __doc__, [FRED_QD], simulates=True)
