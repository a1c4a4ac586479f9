"""Comparisons of accuracy. Series are in time order, and NaN marks a period with no score."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.special import stdtr

from ..arrays import Floats
from ..densities.base import floats


class Verdict(NamedTuple):
    """A test's result. Both are NaN if the data are too few, or do not vary."""

    statistic: float = np.nan
    p_value: float = np.nan


def diebold_mariano(losses: ArrayLike, baseline: ArrayLike, steps: int = 1) -> Verdict:
    """Test whether two forecasters have the same expected loss, against either being better.

    Args:
        losses: One forecaster's loss in each period.
        baseline: The other's.
        steps: How far ahead they forecast. `steps - 1` autocovariances allow for the overlap.

    Returns:
        The statistic, which is below 0 if `losses` are the lower, and its p-value.
    """
    losses, baseline = paired(losses, baseline)
    statistic, df = _studentised(losses - baseline, steps)
    return Verdict(statistic, float(2 * stdtr(df, -abs(statistic))))


def clark_west(errors: ArrayLike, baseline: ArrayLike, steps: int = 1) -> Verdict:
    """Test whether a model has a lower squared error than the baseline that it nests.

    With errors e and b, the adjusted gain b^2 - e^2 + (b - e)^2 is 2 b (b - e).

    Args:
        errors: The model's error in each period, with its sign.
        baseline: The baseline's.
        steps: How far ahead they forecast.

    Returns:
        The statistic, which is above 0 if the model gains, and its one-sided p-value.
    """
    errors, baseline = paired(errors, baseline)
    statistic, df = _studentised(2 * baseline * (baseline - errors), steps)
    return Verdict(statistic, float(stdtr(df, -statistic)))


def cumulative_difference(scores: ArrayLike, baseline: ArrayLike) -> Floats:
    """Return the running sum of `scores` less `baseline`, over the periods that both have.

    For log scores, that is the log predictive density ratio.
    """
    scores, baseline = paired(scores, baseline)
    return floats(np.nancumsum(scores - baseline))


def sign_ratio(predicted: ArrayLike, observed: ArrayLike) -> float:
    """Return the share of periods in which `predicted` has the sign of `observed`."""
    predicted, observed = paired(predicted, observed)
    hits = (np.sign(predicted) == np.sign(observed))[~np.isnan(predicted + observed)]
    return float(hits.mean()) if len(hits) else np.nan


def relative_skill(
    tasks: ArrayLike, names: ArrayLike, losses: ArrayLike, rivals: ArrayLike | None = None
) -> Floats:
    """Compare forecasters who did different tasks. For WIS, this is the hubs' relative WIS.

    Args:
        tasks: The number of each row's task.
        names: The number of each row's forecaster.
        losses: Each row's loss, which is at least 0.
        rivals: For each forecaster, whether others are compared with it. By default all are.

    Returns:
        For each forecaster, the geometric mean over its rivals of the ratio of their losses on
        shared tasks. A pair is left out if either lost nothing there. A forecaster that never
        lost has 0, and one that meets no other has NaN.
    """
    tasks = np.asarray(tasks, int)
    names = np.asarray(names, int)
    losses = floats(losses)
    if (losses < 0).any():
        raise ValueError("a loss is below 0; relative skill needs a score such as WIS or CRPS")
    count, known = names.max(initial=-1) + 1, ~np.isnan(losses)
    shape = tasks.max(initial=-1) + 1, count
    tasks, names, losses = tasks[known], names[known], losses[known]
    present = csr_array((np.ones(len(losses)), (tasks, names)), shape)
    if len(losses) > shape[0] * count / 4:  # where most meet, a dense table is quicker
        present = present.toarray()
    # The losses of a row's name, on the tasks that a column's has too.
    totals = csr_array(csr_array((losses, (tasks, names)), shape).T @ present)
    totals.eliminate_zeros()
    inverse = totals.T.copy()
    inverse.data = 1 / inverse.data
    ratios = totals.multiply(inverse).tocoo()
    is_rival = np.ones(count, bool) if rivals is None else np.asarray(rivals, bool)
    kept = is_rival[ratios.col] | (ratios.row == ratios.col)
    met = np.bincount(ratios.row[kept], minlength=count)
    logs = np.bincount(ratios.row[kept], np.log(ratios.data[kept]), count)
    skill = np.exp(logs / np.maximum(met, 1))
    skill[met < min(count, 2)] = np.nan
    skill[(met == 0) & (np.bincount(names, minlength=count) > 0)] = 0
    return floats(skill)


def paired(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    """Return two series as arrays, and raise ValueError unless their lengths match."""
    first, second = floats(first), floats(second)
    if first.ndim != 1 or first.shape != second.shape:
        shapes = f"{first.shape} and {second.shape}"
        raise ValueError(f"the series have shapes {shapes}; give each one value for each period")
    return first, second


def check_steps(steps: int) -> None:
    if steps < 1:
        raise ValueError(f"steps is {steps}; it must be at least 1")


def _studentised(series: Floats, steps: int) -> tuple[float, int]:
    """Return a mean's t statistic, as Harvey, Leybourne and Newbold correct it, and its df.

    Bartlett's weights stand in if the plain sum of autocovariances is not positive.
    """
    check_steps(steps)
    known = series[~np.isnan(series)]
    n = len(known)
    if n <= steps or not np.isfinite(known).all() or np.ptp(known) <= 1e-12 * abs(known[0]):
        return np.nan, 1
    size = np.abs(known).max()
    centred = np.nan_to_num(series - known.mean()) / size
    products = floats([centred[lag:] @ centred[: len(centred) - lag] for lag in range(steps)])
    total = 2 * products.sum() - products[0]
    if total <= 1e-12 * products[0]:
        total = 2 * products @ (1 - np.arange(steps) / steps) - products[0]
    return float(known.mean() / size * np.sqrt((n - steps) * (n - steps + 1) / total)), n - 1
