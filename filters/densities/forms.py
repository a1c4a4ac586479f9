"""Fast paths for the kinds of density that can be handled as rows of numbers, without objects."""

from functools import lru_cache
from math import inf, log
from typing import Protocol

import numpy as np
from pydantic_core import from_json

from ..arrays import Floats, exact_kernel, kernel
from .base import SCORE_COLUMNS, pit_step, stand_in_scale, stray_log_density
from .parametric import closed_crps, in_scales, normal_quantile
from .piecewise import QuantileLayout, layout_of
from .student import log_height, log_peak, student_quantile, tail_and_height
from .transformed import Domain

_CACHED_SCORES = 1_000


class Form(Protocol):
    """The batch operations on densities of one shape. `numbers` holds their rows end to end."""

    stated_levels: Floats | None

    def summaries(self, numbers: bytes, levels: Floats, moments: bool) -> Floats:
        """Return each row's mean and variance if `moments`, then its quantiles at `levels`."""

    def scores(self, numbers: bytes, observed: Floats) -> Floats:
        """Return the scores with a WIS of 0. A row with NaN must be scored through its object."""


@lru_cache(maxsize=256)
def form_of(shape: str) -> Form | None:
    """Return the form of a packed shape, or None if it has no fast path."""
    spec = from_json(shape)
    match spec:
        case {"kind": "quantiles"}:
            layout = layout_of(tuple(spec["levels"]))
            return _QuantileRows(layout, layout.stated, (-inf, inf))
        case {"kind": "transformed", "inner": {"kind": "quantiles", "levels": levels}}:
            domain = Domain(**spec["domain"])
            if domain.transform == "none":
                return _QuantileRows(layout_of(tuple(levels)), None, domain.reach)
        case {"kind": "point"}:
            return _ScalarRows(1)
        case {"kind": "normal"}:
            return _ScalarRows(2)
        case {"kind": "student_t"}:
            return _ScalarRows(3)
    return None


class _QuantileRows:
    """Quantiles at the same levels, within the same bounds."""

    def __init__(
        self, layout: QuantileLayout, stated: Floats | None, bounds: tuple[float, float]
    ) -> None:
        self._layout, self.stated_levels, self._bounds = layout, stated, bounds

    def summaries(self, numbers: bytes, levels: Floats, moments: bool) -> Floats:
        return self._layout.curves(numbers).summaries(levels, moments, *self._bounds)

    def scores(self, numbers: bytes, observed: Floats) -> Floats:
        return self._layout.curves(numbers).scores(observed, *self._bounds)


class _ScalarRows:
    """Points, normals or Student-t's, whose rows are the first `width` of (loc, scale, df)."""

    stated_levels: Floats | None = None

    def __init__(self, width: int) -> None:
        self._width = width

    def summaries(self, numbers: bytes, levels: Floats, moments: bool) -> Floats:
        rows = np.frombuffer(numbers).reshape(-1, self._width)
        dfs = (*rows[:, 2].tolist(),) if self._width == 3 and len(levels) else ()
        is_small = len(levels) * max(len(dfs), 1) <= _CACHED_SCORES
        scores = (_scores if is_small else _scores.__wrapped__)(levels.tobytes(), dfs)
        out = np.empty((len(rows), 2 * moments + len(levels)))
        _scalar_summaries(rows, scores, out)
        return out

    def scores(self, numbers: bytes, observed: Floats) -> Floats:
        out = np.zeros((len(observed), SCORE_COLUMNS))
        _scalar_scores(np.frombuffer(numbers).reshape(-1, self._width), observed, out)
        return out


@lru_cache(maxsize=64)
def _scores(levels: bytes, dfs: tuple[float, ...]) -> Floats:
    """Return the standard quantiles of each Student-t or, if there are none, of the normal."""
    at = np.frombuffer(levels)
    return np.array([student_quantile(df, at) for df in dfs]) if dfs else normal_quantile(at)[None]


_stand_in_scale, _stray_log_density = kernel(stand_in_scale), kernel(stray_log_density)


@exact_kernel
def _scalar_summaries(rows: Floats, scores: Floats, out: Floats) -> None:
    """Fill `out` from `scores`, the standard quantiles of each row or of all rows."""
    first, width = out.shape[1] - scores.shape[1], rows.shape[1]
    for n in range(len(rows)):
        loc, scale = rows[n, 0], rows[n, 1] if width > 1 else 0.0
        if first:
            out[n, 0], out[n, 1] = loc, scale * scale
        if first and width == 3:
            df = rows[n, 2]
            out[n, 0] = loc if df > 1 else np.nan
            out[n, 1] = scale * scale * df / (df - 2) if df > 2 else np.nan
        for k in range(scores.shape[1]):
            out[n, first + k] = loc + scale * scores[min(n, len(scores) - 1), k]


@kernel
def _scalar_scores(rows: Floats, observed: Floats, out: Floats) -> None:
    width = rows.shape[1]
    for n in range(len(rows)):
        loc, y = rows[n, 0], observed[n]
        scale = rows[n, 1] if width > 1 else _stand_in_scale(loc)
        df = rows[n, 2] if width > 2 else inf
        peak, step = log_peak(df), pit_step(y)
        height = log_height(df, peak, in_scales(y - loc, scale)) - log(scale)
        out[n, 0] = y - loc
        if width == 1:
            out[n, 1] = np.logaddexp(height, _stray_log_density(y, loc, scale))
            out[n, 2] = abs(y - loc)
            out[n, 4] = (int(y - step >= loc) + int(y + step >= loc)) / 2
            continue
        out[n, 1] = height
        out[n, 2] = closed_crps(y - loc, scale, df)
        for x in (y - step, y + step):
            tail = tail_and_height(df, peak, in_scales(x - loc, scale))[0]
            out[n, 4] += (tail if x < loc else 1 - tail) / 2
