"""Mixtures: of any densities, and of many Student-t's that share their degrees of freedom."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...config.caching import cached_property
from ..arrays import Floats, Ints, kernel
from . import mixture_kernels
from .base import NO_LEVELS, SCORES, TABLE_LEVELS, Density, floats, invert, pit_step
from .curves import Curves
from .parametric import Normal, StudentT
from .piecewise import Histogram, QuantileLayout, Quantiles
from .samples import Point, PointCurves, Samples
from .student import LAST_STUDENT_SCORE, log_peak, student_quantile, tail_table

_KNOT_BUDGET = 100_000  # knots times components, which is what a pass over the knots costs
_MIN_KNOTS = 1_000
_CACHED_LEVELS = 200
_LOCATION_CUTS = ndtr(np.linspace(-2.75, 2.75, 19))
_CURVED = Quantiles, Histogram, Point
_NO_LINES = np.empty(0), np.empty(0), np.zeros(1, np.int64), np.empty((0, 3)), np.empty(0)


class _Parts(NamedTuple):
    """A mixture's components and their weights, sorted by how they are worked on."""

    bells: mixture_kernels.Bells  # normals and Student-t's
    curves: Sequence[tuple[Floats, Curves]] = ()  # those with the same levels are together
    others: Sequence[tuple[float, Density]] = ()


class Pooled(Density):
    """The base of `Mixture` and `StudentMixture`, which computes on their sorted components."""

    @abstractmethod
    def _sort_parts(self) -> _Parts: ...

    @cached_property
    def _parts(self) -> _Parts:
        return self._sort_parts()

    def shrink(self) -> None:
        super().shrink()
        vars(self).pop("_parts", None)

    def cdf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        bells, curves, others = self._parts
        at = x.flatten()
        total = mixture_kernels.bell_cdfs(bells, at)
        for weights, some in curves:
            _add_rows(total, weights, some.cdf(at))
        for weight, part in others:
            total += weight * part.cdf(at)
        return np.minimum(total.reshape(x.shape), 1.0)

    def _solve(self, levels: Floats, lines: mixture_kernels.Lines) -> Floats:
        at = levels.flatten()
        scores = (_scores if len(at) <= _CACHED_LEVELS else _scores.__wrapped__)(at.tobytes())
        found = mixture_kernels.quantiles(self._parts.bells, lines, at, *scores)
        return found.reshape(levels.shape)

    def log_density(self, x: ArrayLike) -> Floats:
        x = floats(x)
        bells, curves, others = self._parts
        at = x.flatten()
        terms = [mixture_kernels.bell_log_densities(bells[0], at)] if len(bells[0]) else []
        for weights, some in curves:
            terms.append(np.logaddexp.reduce(np.log(weights)[:, None] + some.log_density(at)))
        terms += [np.log(weight) + part.log_density(at) for weight, part in others]
        return (np.logaddexp.reduce(terms) if terms[1:] else terms[0]).reshape(x.shape)[()]

    def moments(self) -> tuple[float | None, float | None]:
        bells, curves, others = self._parts
        rest = [np.column_stack([w, some.summaries(NO_LEVELS, True)]) for w, some in curves]
        if others:
            rest.append(floats([(weight, *part.moments()) for weight, part in others]))
        mean, variance = _moments(bells[0], np.concatenate(rest) if rest else _NO_LINES[3])
        return mean if isfinite(mean) else None, variance if isfinite(variance) else None

    def crps(self, observed: float) -> float:
        return self.integrals(observed, -inf, inf)[2] if self.smooth else super().crps(observed)

    @property
    def smooth(self) -> bool:
        """Whether all its parts are normals or Student-t's with a df of 1 or more.

        Only then does it have `integrals` and a `span`.
        """
        bells, curves, others = self._parts
        return not (curves or others or bells[0][:, 3].min() < 1)

    def smooth_scores(self, observed: float) -> tuple[float, float, float, float] | None:
        """Return the error, the log score, the CRPS and the PIT, all in one call.

        None unless it is `smooth` and has a mean.
        """
        bells, curves, others = self._parts
        if curves or others:
            return None
        scores = _smooth_scores(bells, observed)
        return scores if isfinite(scores[0]) else None

    def integrals(self, point: float, lower: float, upper: float) -> tuple[float, float, float]:
        """Return `mixture_kernels.bell_integrals`, at a point between the bounds."""
        return mixture_kernels.bell_integrals(
            self._parts.bells, float(point), float(lower), float(upper)
        )

    def span(self) -> tuple[float, float]:
        """Return the first and the last of its knots, without computing the others."""
        _, locs, scales, dfs, _ = self._parts.bells[0].T
        reach = np.full(len(dfs), SCORES[-1])
        for df in set(dfs.tolist()) - {inf}:
            reach[dfs == df] = student_quantile(df, TABLE_LEVELS[-1:])
        return float((locs - scales * reach).min()), float((locs + scales * reach).max())


class Mixture(Pooled):
    """A weighted mixture of densities of any kinds.

    Args:
        components: The densities to mix.
        weights: A weight of at least 0 for each, which is normalised. By default they are equal.
    """

    def __init__(self, components: Sequence[Density], weights: ArrayLike | None = None) -> None:
        if weights is None:
            self.components, self.given = list(components), np.ones(len(components))
            self.weights = self.given / len(components)
            return
        given = floats(weights)
        self.weights = given / given.sum()
        if len(given) == len(components) and all(weight > 0 for weight in self.weights.tolist()):
            self.components, self.given = list(components), given.copy()
            return
        kept = self.weights > 0
        pairs = zip(components, kept.tolist(), strict=True)
        self.components = [part for part, keep in pairs if keep]
        self.given = given[kept]
        self.weights = self.given / self.given.sum()

    def _leaves(self, share: float) -> Iterator[tuple[float, Any]]:
        """Yield each component and its weight, with nested mixtures flattened."""
        for weight, part in zip(self.weights.tolist(), self.components, strict=True):
            if type(part) is Mixture:
                yield from part._leaves(share * weight)
            elif share * weight > 0:
                yield share * weight, part

    def _sort_parts(self) -> _Parts:
        bells = []
        curves = []
        points = []
        others = []
        table_df = inf
        alike: dict[QuantileLayout, list[tuple[float, bytes]]] = {}
        for weight, part in self._leaves(1.0):
            kind = type(part)
            if kind is Normal or kind is StudentT:
                df = inf if kind is Normal else float(part.df)
                bells.append((weight, part.loc, part.scale, df, log_peak(df)))
            elif kind is StudentMixture:
                rows, _, table_df = part._sort_parts().bells
                bells += (rows * [weight, 1, 1, 1, 1]).tolist()
            elif kind is Quantiles:
                alike.setdefault(part.layout, []).append((weight, part.packed))
            elif kind is Point:
                points.append((weight, part.values.item()))
            elif kind is Histogram:
                curves.append((floats([weight]), part.curve()))
            else:
                others.append((weight, part))
        for layout, pairs in alike.items():
            weights, packed = zip(*pairs, strict=True)
            curves.append((floats(weights), layout.curves(b"".join(packed))))
        if points:
            weights, values = zip(*points, strict=True)
            curves.append((floats(weights), PointCurves.at(values)))
        table = floats(bells).reshape(-1, 5), tail_table(table_df), table_df
        return _Parts(table, curves, others)

    def quantile(self, levels: ArrayLike) -> Floats:
        """Return quantiles. Where the CDF is flat at a level, take the flat part's middle."""
        curves = list(self._parts.curves)
        for weight, part in self._parts.others:
            if type(part) is not Samples:
                return self._invert(floats(levels))
            curves.append((floats([weight]), part.steps()))
        return self._solve(floats(levels), _lines(curves) if curves else _NO_LINES)

    def _invert(self, levels: Floats) -> Floats:
        """Find quantiles from the CDF alone, for components that no kernel knows."""
        # The outer levels bracket the ends of a flat stretch, which lie past the parts' knots.
        outer = [levels.min(initial=0.5), levels.max(initial=0.5), 1e-10, 1 - 1e-10]
        knots = np.union1d(self.knots, [part.quantile(outer) for part in self.components])
        lowest = knots[0]
        knots = np.union1d(knots, np.nextafter(knots, -np.inf))  # so that a jump is bracketed
        nudge = mixture_kernels.NUDGE * np.minimum(levels, 1 - levels)
        sides = invert(self.cdf, np.stack([levels - nudge, levels + nudge]), knots)
        return np.maximum(sides.mean(axis=0), lowest)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        counts = zip(rng.multinomial(size, self.weights), self.components, strict=True)
        return rng.permutation(np.concatenate([part.draw(n, rng) for n, part in counts]))

    @cached_property
    def knots(self) -> Floats:
        each = [part.knots for part in self.components if type(part) not in _CURVED]
        for _, some in self._parts.curves:
            each += some.values.ravel(), some.quantile(TABLE_LEVELS).ravel()
        knots = np.unique(np.concatenate(each))
        most = max(_KNOT_BUDGET // len(self.components), _MIN_KNOTS)
        return np.union1d(knots[:: 1 + len(knots) // most], knots[-1])

    def shrink(self) -> None:
        super().shrink()
        for part in self.components:
            part.shrink()

    def to_dict(self) -> dict[str, Any]:
        components = [part.to_dict() for part in self.components]
        return {"kind": "mixture", "weights": self.given.tolist(), "components": components}


class StudentMixture(Pooled):
    """A mixture of Student-t's with one `df`, such as the forecast of a particle filter."""

    def __init__(self, weights: ArrayLike, locs: ArrayLike, scales: ArrayLike, df: float) -> None:
        self.weights, self.locs, self.scales = floats(weights), floats(locs), floats(scales)
        self.df = df

    @classmethod
    def condense(cls, locs: Floats, scales: Floats, df: float) -> "StudentMixture":
        """Merge equally weighted components into at most 60, keeping the mean and variance.

        They are sorted into 20 bands by location, finer in the tails, and into thirds by scale.
        """
        parts = np.array([locs, scales], float)
        ordered = parts.copy()
        ordered.sort()
        return cls(*_merge(parts, ordered, max(1 - 2 / df, 0.1)), df)

    def rescaled(self, centre: float, unit: float) -> "StudentMixture":
        """Return the density of centre + unit * x."""
        return StudentMixture(self.weights, centre + unit * self.locs, unit * self.scales, self.df)

    def _sort_parts(self) -> _Parts:
        rows, df = np.empty((len(self.locs), 5)), float(self.df)
        rows.T[:3] = self.weights, self.locs, self.scales
        rows[:, 3:] = df, log_peak(df)
        return _Parts((rows, tail_table(df), df))

    def quantile(self, levels: ArrayLike) -> Floats:
        return self._solve(floats(levels), _NO_LINES)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.locs), size, p=self.weights)
        z = rng.standard_t(self.df, size).clip(-LAST_STUDENT_SCORE, LAST_STUDENT_SCORE)
        return self.locs[chosen] + self.scales[chosen] * z

    @cached_property
    def knots(self) -> Floats:
        """Quantiles of the components' own quantiles, which are near the mixture's.

        An even share of those points is kept as well, to mark the valleys between modes.
        """
        points = (
            self.locs + self.scales * student_quantile(self.df, TABLE_LEVELS)[:, None]
        ).ravel()
        masses = np.outer(np.gradient(TABLE_LEVELS), self.weights).ravel()
        order = np.argsort(points)
        chosen = np.searchsorted(np.cumsum(masses[order]), TABLE_LEVELS).clip(max=len(order) - 1)
        return np.union1d(points[order[[*chosen, -1]]], points[order[:: len(self.locs)]])

    def to_dict(self) -> dict[str, Any]:
        arrays = {"weights": self.weights, "locs": self.locs, "scales": self.scales}
        lists = {name: array.tolist() for name, array in arrays.items()}
        return {"kind": "student_mixture", **lists, "df": self.df}


@lru_cache(maxsize=64)
def _scores(levels: bytes) -> tuple[Floats, Ints]:
    """Return the normal scores of some levels, and the order that sorts them."""
    at = np.frombuffer(levels)
    return ndtri(at), at.argsort()


@kernel
def _merge(parts: Floats, ordered: Floats, spread_share: float) -> tuple[Floats, Floats, Floats]:
    """Return the weights, locations and scales of the cells that hold any component.

    `parts` is a row of locations and a row of scales, and `ordered` has each row sorted.
    """
    size, bands, thirds = parts.shape[1], np.empty(len(_LOCATION_CUTS)), np.empty(2)
    for n in range(len(bands)):
        bands[n] = ordered[0, int(_LOCATION_CUTS[n] * size)]
    thirds[0], thirds[1] = ordered[1, size // 3], ordered[1, 2 * size // 3]
    least = np.minimum(ordered[1, 0], ordered[1, -1])  # a NaN is sorted last
    cells, kept = _cells(parts, bands, thirds, spread_share), 0
    for cell in range(cells.shape[1]):
        count = cells[0, cell]
        if count > 0:
            cells[0, kept], cells[1, kept] = count / size, cells[1, cell]
            cells[2, kept] = np.maximum(np.sqrt(cells[2, cell] / count), least)  # squares underflow
            kept += 1
    return cells[0, :kept], cells[1, :kept], cells[2, :kept]


@kernel
def _cells(parts: Floats, bands: Floats, thirds: Floats, spread_share: float) -> Floats:
    """Return each cell's count, mean location and sum of squared scales."""
    cells, own = np.zeros((3, 3 * len(bands) + 3)), np.zeros(parts.shape[1], np.int64)
    for row, cuts, stride in ((0, bands, 3), (1, thirds, 1)):
        for cut in cuts:
            for n in range(len(own)):
                own[n] += stride * (parts[row, n] > cut)
    for n, cell in enumerate(own):
        cells[0, cell] += 1
        cells[1, cell] += parts[0, n] - parts[0, 0]
    for each in range(cells.shape[1]):
        cells[1, each] = parts[0, 0] + cells[1, each] / cells[0, each]
    for n, cell in enumerate(own):
        cells[2, cell] += parts[1, n] ** 2 + (parts[0, n] - cells[1, cell]) ** 2 * spread_share
    return cells


def _lines(curves: Sequence[tuple[Floats, Curves]]) -> mixture_kernels.Lines:
    """Lay out weighted curves as `mixture_kernels.quantiles` takes them."""
    values = np.concatenate([some.values.ravel() for _, some in curves])
    levels = np.concatenate([some.levels for weights, some in curves for _ in range(len(weights))])
    starts = np.cumsum([0, *(len(some.levels) for w, some in curves for _ in range(len(w)))])
    heads = np.empty((len(starts) - 1, 3))
    heads[:, 0] = np.concatenate([weights for weights, _ in curves])
    heads[:, 1:] = np.concatenate([some.tails for _, some in curves])
    tied = values[1:][values[1:] == values[:-1]]
    return values, levels, starts, heads, np.union1d(tied, np.nextafter(tied, -inf))


@kernel
def _add_rows(total: Floats, weights: Floats, rows: Floats) -> None:
    for row in range(len(rows)):
        for n in range(len(total)):
            total[n] += weights[row] * rows[row, n]


@kernel
def _smooth_scores(
    bells: mixture_kernels.Bells, observed: float
) -> tuple[float, float, float, float]:
    """Compute `Pooled.smooth_scores`. All are NaN if there is no mean."""
    mean = _moments(bells[0], np.empty((0, 3)))[0]
    if not isfinite(mean):
        return np.nan, np.nan, np.nan, np.nan
    at, step = np.empty(3), pit_step(observed)
    at[0], at[1], at[2] = observed, observed - step, observed + step
    log_score = mixture_kernels.bell_log_densities(bells[0], at[:1])[0]
    crps = mixture_kernels.bell_integrals(bells, observed, -inf, inf)[2]
    around = mixture_kernels.bell_cdfs(bells, at[1:])
    return observed - mean, log_score, crps, (min(around[0], 1.0) + min(around[1], 1.0)) / 2


@kernel
def _moments(bells: Floats, rest: Floats) -> tuple[float, float]:
    """Return the mean and variance, or NaN. A row of `rest` is a weight, mean and variance.

    The sums are about the heaviest component's mean, so that no digits are lost.
    """
    parts, heaviest = np.empty((len(bells) + len(rest), 3)), 0
    for k in range(len(parts)):
        if k < len(bells):
            df, square = bells[k, 3], bells[k, 2] ** 2
            parts[k, 0] = bells[k, 0]
            parts[k, 1] = bells[k, 1] if df > 1 else np.nan
            parts[k, 2] = square if df == inf else square * (df / (df - 2)) if df > 2 else np.nan
        else:
            for column in range(3):
                parts[k, column] = rest[k - len(bells), column]
        heaviest = k if parts[k, 0] > parts[heaviest, 0] else heaviest
    shift = variance = 0.0
    for k in range(len(parts)):
        shift += parts[k, 0] * (parts[k, 1] - parts[heaviest, 1])
    mean = parts[heaviest, 1] + shift
    for k in range(len(parts)):
        variance += parts[k, 0] * ((parts[k, 1] - mean) ** 2 + parts[k, 2])
    return mean, variance
