"""`dfm`: a few factors drive the target and all its indicators, whatever their frequencies."""

from dataclasses import dataclass
from math import sqrt
from operator import mul
from typing import NamedTuple

import numpy as np

from ....config.methods.agents import DfmSettings
from ...arrays import Floats, Ints, kernel
from ..protocol import Item
from ..spread import Noise, noise_of
from . import news
from .agent import FittedView, Nowcaster, Outlook, Projection
from .estimation import estimate
from .factors import Cells, Factors, cells, state_space
from .kalman import Filtered, System, Total, run_filter, smooth_means, total, weights
from .panel import Frame, Panel, readings

_PRIOR_ERRORS = np.ones(8)  # of the size that the model expects
_RECENT_SLOTS, _RECENT_PERIODS = 12, 4  # at least, that each forecast filters again


class Head(NamedTuple):
    """The filter's result on the older rows, which holds until one of them is revised."""

    stop: int = 0  # the first period after them
    values: Floats = np.zeros((0, 0))  # theirs, with 0 for those that are missing
    mean: Floats = np.zeros(0)
    covariance: Floats = np.zeros((0, 0))
    errors: Floats = np.zeros(0)  # see `Pass`


class Model(NamedTuple):
    """The parameters of `dfm`, their state space, and the filter's result on the older rows."""

    factors: Factors = Factors()
    system: System = System()
    head: Head = Head()


class Pass(NamedTuple):
    """A run of the filter, from the row `first` on."""

    first: int
    cells: Cells
    filtered: Filtered
    errors: Floats  # the prior's, then those of the target's forecasts from a slot before, in sds


@dataclass(slots=True)
class FilterResults:
    """What the forecasts of all horizons share."""

    done: Pass
    noise: Noise  # of the target's recent errors, which scales the model's variance
    totals: dict[int, Total]  # by steps ahead, as they are asked for
    head: Head | None = None  # that reaches the origin, once a later release has asked for it


class Dfm(Nowcaster[Model]):
    """The dynamic factor model of `factors.py`, as an agent."""

    settings: DfmSettings = DfmSettings()
    unfitted = Model()
    tells_news = True

    def estimate(self, panel: Panel, frame: Frame, last: Model | None) -> Model:
        factors = estimate(panel, frame, self.settings, last.factors if last else None)
        return prepare(factors, frame, panel)

    def shared_work(self, view: FittedView) -> FilterResults:
        model, frame = view.fit[:2]
        if base := view.base:  # then only the edge has to be filtered
            earlier: FilterResults = base.shared_work
            earlier.head = earlier.head or _head(model, frame, base.panel, base.origin + 1)
            done = _run_from(earlier.head, model, frame, view.panel, view.origin + 1)
            return FilterResults(done, earlier.noise, {})
        done = run(model, frame, view.panel, view.origin)
        noise = noise_of(done.errors, 1.0, self.settings.variance_discount, 1)
        return FilterResults(done, noise, {})

    def project(self, view: FittedView, steps: int) -> Projection:
        results, found = view.shared_work, _total(view, steps)
        doubt = len(view.fit.parameters.factors.slopes) / len(results.done.errors)
        return Projection(found.mean, results.noise, sqrt(found.variance), doubt)

    def explain_move(self, old: Outlook, new: Outlook) -> list[Item] | None:
        """Give each cause its weight times its revision or surprise (Banbura and Modugno)."""
        return news.explain(old, new, _surprises, _weights)


def prepare(factors: Factors, frame: Frame, panel: Panel) -> Model:
    """Build the state space and filter the older rows, which a new release does not change."""
    model, slots = Model(factors, state_space(factors, frame)), frame.slots
    periods = len(panel.values) // slots - max(_RECENT_SLOTS // slots, _RECENT_PERIODS)
    if periods <= 0:
        return model
    return model._replace(head=_head(model, frame, panel, periods * slots))


def _head(model: Model, frame: Frame, panel: Panel, rows: int) -> Head:
    older = panel.rows(0, rows)
    _, _, (means, covariances, *_), errors = run(model, frame, older, rows - 1)
    stop, known = panel.first + rows // frame.slots, np.nan_to_num(readings(older))
    return Head(stop, known, means[-1].copy(), covariances[-1].copy(), errors)


def run(model: Model, frame: Frame, panel: Panel, origin: int) -> Pass:
    """Filter a panel, from the end of the head if that still holds and is not after `origin`."""
    head, depth = model.head, frame.depth
    first = (head.stop - panel.first) * frame.slots
    shared = min(first, len(head.values)) - depth  # the window's first rows lack their lags
    if shared > 0:
        shared *= _holds(panel.values[first - shared : first], head.values[-shared:])
    if shared <= 0 or first > origin + 1:
        first, start = 0, model.system.start
        head = Head(mean=np.zeros(len(start)), covariance=start, errors=_PRIOR_ERRORS)
    done = _run_from(head, model, frame, panel, first)
    own = panel.target[first:], model.system.designs[0], *done.filtered[:2]
    return done._replace(errors=_errors(head.errors, *own))


def _run_from(head: Head, model: Model, frame: Frame, panel: Panel, first: int) -> Pass:
    """Filter the rows from `first` on, which follow the head. The errors are only the head's."""
    found, crisis = cells(model.factors, frame, panel, first), panel.crisis[first:]
    filtered = run_filter(model.system, found.data, crisis, head.mean, head.covariance)
    return Pass(first, found, filtered, head.errors)


@kernel
def _errors(
    earlier: Floats, target: Floats, design: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Return the target's `earlier` errors, followed by those in some rows of a panel, in sds."""
    errors, count = np.empty(len(earlier) + len(target)), len(earlier)
    for n in range(count):
        errors[n] = earlier[n]
    for row in range(len(target)):
        error, variance = target[row], 0.0
        if not np.isnan(error):
            for i in range(len(design)):
                error -= design[i] * means[row, i]
                for j in range(len(design) * (design[i] != 0)):
                    variance += design[i] * covariances[row, i, j] * design[j]
            errors[count], count = error / np.sqrt(variance), count + 1
    return errors[:count]


@kernel
def _holds(values: Floats, filtered: Floats) -> bool:
    """Whether the values, with 0 for those that are missing, are those that were filtered."""
    changes = abs(len(values) - len(filtered))
    for row in range(min(len(values), len(filtered))):
        for column in range(values.shape[1]):
            value = values[row, column]
            changes += (0.0 if np.isnan(value) else value) != filtered[row, column]
    return changes == 0


def _total(view: FittedView, steps: int) -> Total:
    """Return the mean and variance of the sum of the target's rows that make up a forecast."""
    done, totals, frame = view.shared_work.done, view.shared_work.totals, view.fit.frame
    if steps not in totals:
        last = view.origin + steps * frame.slots - done.first
        first = last - (steps - 1) * frame.slots if frame.differenced[0] else last
        tallies = range(first, last + 1, frame.slots)
        totals[steps] = total(view.fit.parameters.system, done.cells.data, done.filtered, tallies)
    return totals[steps]


def _weights(view: FittedView, steps: int) -> Floats:
    """Return how far a forecast moves with each of the panel's standard values."""
    done, found = view.shared_work.done, np.zeros(view.panel.values.shape)
    data, columns, carries, earlier = done.cells
    own = weights(view.fit.parameters.system, data, done.filtered, _total(view, steps))
    _hand_back(own, data.rows, columns, carries, earlier, done.first, found)
    return found


@kernel
def _hand_back(
    own: Floats,
    rows: Ints,
    columns: Ints,
    carries: Floats,
    earlier: Ints,
    first: int,
    found: Floats,
) -> None:
    """Give each cell's weight to the two values that it was made from."""
    for n in range(len(own)):
        found[first + rows[n], columns[n]] += own[n]
        found[first + earlier[n], columns[n]] -= carries[n] * own[n]


def _surprises(old: FittedView, new: FittedView) -> Floats:
    """Return each standard value that is new in the second view, less what the first expected."""
    model, before, after = old.fit.parameters, old.shared_work.done, new.shared_work.done
    known, values = readings(old.panel), readings(new.panel)
    states = smooth_means(model.system, before.cells.data, before.filtered)
    data, columns, carries, earlier = after.cells
    surprises = np.zeros(values.shape)
    begun = {each[:2]: each.doubt for each in old.panel.begun}
    doubts = {each[:2]: each.doubt for each in new.panel.begun}
    for n in _changed(known, values, data.rows, after.first, columns).tolist():
        row, column, carry = data.rows.item(n) + after.first, columns.item(n), carries.item(n)
        cell, last = (row, column), (earlier.item(n) + after.first, column)
        design, state = model.system.designs[data.kinds.item(n)], states[max(row - before.first, 0)]
        expected = sum(map(mul, design.tolist(), state.tolist()))
        expected += carry * (values.item(last) - surprises.item(last))
        if cell in begun:  # its first weeks have shown some of its own noise
            noise = model.factors.variances[column] * (1 - carry**2)
            shared = noise + doubts.get(cell, 0.0)
            expected += (known[cell] - expected) * shared / (noise + begun[cell])
        surprises[cell] = values[cell] - expected
    return surprises


@kernel
def _changed(old: Floats, new: Floats, rows: Ints, first: int, columns: Ints) -> Ints:
    """Return the indices of the cells in which two panels differ. `rows` count from `first`."""
    places, count = np.empty(len(rows), np.int64), 0
    for n in range(len(rows)):
        places[count] = n
        count += old[first + rows[n], columns[n]] != new[first + rows[n], columns[n]]
    return places[:count]
