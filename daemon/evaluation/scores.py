"""Tables made from scores alone, with a row for each name and each value of the columns `by`.

Besides the columns of the `scores` view, rows have `squared_error`; `time`, which rises with the
period; and `steps`, the number of periods over which errors overlap.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...filters import evaluation as statistics
from ...filters.arrays import Floats
from .ranking import WHO, is_baseline

SERIES = ["stream", "variable", "horizon"]
SCORES = ["log_score", "crps", "wis", "squared_error"]
_INTERVALS = 50, 80, 90, 95


def accuracy(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return the mean scores, the MSFE and RMSE, and the share of correct signs."""
    observed, error = scores["observed"], scores["error"]
    hits = pd.Series(np.sign(observed - error) == np.sign(observed), dtype=float)
    scores = scores.assign(msfe=scores["squared_error"], sign_ratio=hits.where(error.notna()))
    groups = scores.groupby(by + WHO, dropna=False)
    table = groups[["log_score", "crps", "wis", "msfe", "sign_ratio"]].mean()
    table.insert(0, "forecasts", groups.size())
    table.insert(5, "rmse", table["msfe"] ** 0.5)
    return table.reset_index()


def compare(scores: pd.DataFrame, by: list[str], baseline: str, score: str) -> pd.DataFrame:
    """Return each name's mean score beside the baseline's on shared tasks, with tests."""
    nested = score == "squared_error" and by == SERIES
    pairs = with_baseline(scores.dropna(subset=score), baseline, [score, "error"])
    table = pairs.groupby(by + WHO, dropna=False).agg(
        forecasts=("time", "size"), mean=(score, "mean"), baseline=(f"baseline_{score}", "mean")
    )
    table["difference"] = table["mean"] - table["baseline"]
    if score != "log_score":
        table["ratio"] = table["mean"] / table["baseline"].where(table["baseline"] > 0)
    tests = [("dm", statistics.diebold_mariano, score), ("cw", statistics.clark_west, "error")]
    for name, test, column in tests[: 1 + nested]:
        runs = _runs(pairs, by, [column, f"baseline_{column}"])
        verdicts = [test(own, other, steps) for steps, (own, other) in runs]
        table[[name, f"{name}_p"]] = np.reshape(verdicts, (-1, 2))
    return table.reset_index()


def cumulative(scores: pd.DataFrame, by: list[str], baseline: str) -> pd.DataFrame:
    """Return the running sums of each name's scores less the baseline's."""
    pairs = with_baseline(scores, baseline, SCORES)
    leads = pairs.assign(**{each: pairs[each] - pairs[f"baseline_{each}"] for each in SCORES})
    sums = leads.groupby([*by, *WHO, "time", "period"], dropna=False)[SCORES].sum(min_count=1)
    return sums.groupby(by + WHO, dropna=False).cumsum().reset_index().drop(columns="time")


def calibration(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return the mean PIT and coverages, with the Berkowitz test if each series is separate."""
    scores = scores.dropna(subset="pit")
    pits = scores.groupby(by + WHO)["pit"]
    table = pits.agg(forecasts="size", mean_pit="mean")
    shares = [[statistics.coverage(run, level / 100) for level in _INTERVALS] for _, run in pits]
    table[[f"coverage_{level}" for level in _INTERVALS]] = np.reshape(shares, (-1, len(_INTERVALS)))
    if by == SERIES:
        verdicts = [
            statistics.berkowitz(run, steps) for steps, (run,) in _runs(scores, by, ["pit"])
        ]
        table[["berkowitz", "berkowitz_p"]] = np.reshape(verdicts, (-1, 2))
    return table.reset_index()


def pit_histogram(scores: pd.DataFrame, by: list[str], bins: int) -> pd.DataFrame:
    """Return the share of PITs in each of `bins` equal bins."""
    pits = scores.dropna(subset="pit").groupby(by + WHO)["pit"]
    table = pits.agg(forecasts="size")
    shares = [statistics.pit_histogram(run, bins) for _, run in pits]
    table[[f"bin_{n + 1}" for n in range(bins)]] = np.reshape(shares, (-1, bins))
    return table.reset_index()


def with_baseline(rows: pd.DataFrame, baseline: str, columns: list[str]) -> pd.DataFrame:
    """Return the other names' rows on the baseline's tasks, with its `columns` as `baseline_*`."""
    own = is_baseline(rows, baseline)
    task = [*SERIES, "period"]
    return rows[~own].merge(rows[own].set_index(task)[columns].add_prefix("baseline_"), on=task)


def _runs(rows: pd.DataFrame, by: list[str], columns: list[str]) -> Iterator[tuple[int, Floats]]:
    """Yield each group's `steps`, and its mean in each period as an array (columns, periods).

    A period that only other names have is NaN, and one that no name has is closed up.
    """
    place = rows.groupby(by, dropna=False)["time"].rank(method="dense").astype(int)
    group = rows.groupby(by + WHO, dropna=False).ngroup()
    means = rows[columns].groupby([group, place]).mean()
    groups, places = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
    values = means.to_numpy()
    steps = rows["steps"].groupby(group).max().tolist()
    edges = np.searchsorted(groups, np.arange(len(steps) + 1))
    for each, first, past in zip(steps, edges, edges[1:], strict=False):
        at = places[first:past] - places[first]
        run = np.full((len(columns), at[-1] + 1), np.nan)
        run[:, at] = values[first:past].T
        yield each, run
