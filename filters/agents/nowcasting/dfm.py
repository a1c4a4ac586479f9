"""`dfm`: a few factors drive the target and all its indicators, whatever their frequencies."""

from typing import NamedTuple

import numpy as np

from ....config.methods.nowcasting import DfmSettings
from ...arrays import Floats, Ints
from ..spread import spread
from .agent import Fit, Impacts, Nowcaster, Projection
from .estimation import estimate
from .factors import Cells, Factors, cells, readings, state_space
from .kalman import Filtered, System, run_filter, smooth_means, weights
from .panel import Frame, Panel

_PRIOR_ERRORS = 8  # of the size that the model expects
_RECENT_SLOTS, _RECENT_PERIODS = 12, 4  # at least, that each forecast filters again


class Head(NamedTuple):
    """The filter's result on the older rows, which holds until one of them is revised."""

    stop: int = 0  # the first period after them
    values: Floats = np.zeros((0, 0))  # theirs, with 0 for those that are missing
    mean: Floats = np.zeros(0)
    covariance: Floats = np.zeros((0, 0))
    errors: Floats = np.zeros(0)  # see `Pass`


class Model(NamedTuple):
    factors: Factors = Factors()
    system: System = System()
    head: Head = Head()


class Pass(NamedTuple):
    """A run of the filter, from the row `first` on."""

    first: int
    cells: Cells
    filtered: Filtered
    errors: Floats  # of all the target's forecasts from one slot before, in sds


class Dfm(Nowcaster[Model]):
    settings: DfmSettings = DfmSettings()
    unfitted = Model()
    tells_news = True

    def estimate(self, panel: Panel, frame: Frame, last: Model | None) -> Model:
        factors = estimate(panel, frame, self.settings, last.factors if last else None)
        return prepare(factors, frame, panel)

    def project(self, fit: Fit, panel: Panel, origin: int, steps: int) -> Projection:
        """The model's variance is scaled by how large the target's recent errors have been."""
        model, frame = fit.parameters, fit.frame
        _, _, filtered, errors = run(model, frame, panel, _tallies(frame, origin, steps))
        errors = np.append(np.ones(_PRIOR_ERRORS), errors)[:, None]
        noise = spread(errors, np.ones(1), self.settings.variance_discount)
        sd, doubt = np.sqrt(filtered.covariances[-1, -1, -1]), len(model.factors.slopes)
        return Projection(filtered.means[-1, -1], noise, sd, doubt / len(errors))

    def impacts(
        self, fit: Fit, old: Panel, revised: Panel, new: Panel, origin: int, steps: int
    ) -> Impacts:
        """Each is a weight times a revision, or times a surprise (Banbura and Modugno)."""
        model, frame, tallies = fit.parameters, fit.frame, _tallies(fit.frame, origin, steps)
        before, values = run(model, frame, revised, tallies), readings(new)
        revisions, surprises = np.zeros(values.shape), np.zeros(values.shape)
        if revised is not old:
            changes = np.nan_to_num(readings(revised) - readings(old))
            revisions = _weights(model, before, values.shape) * changes
        if new is revised:
            return Impacts(revisions, surprises, values)
        after = run(model, frame, new, tallies)
        states = smooth_means(model.system, before.cells.data, before.filtered)
        data, columns, carries, earlier = after.cells
        rows, known = data.rows + after.first, readings(revised)
        begun, doubts = ({one[:2]: one.doubt for one in each.begun} for each in (revised, new))
        for n in np.flatnonzero(
            (known[rows, columns] != values[rows, columns]) & (data.noises >= 0)
        ):
            cell, last = (rows[n], columns[n]), (earlier[n] + after.first, columns[n])
            expected = model.system.designs[data.kinds[n]] @ states[max(rows[n] - before.first, 0)]
            expected += carries[n] * (values[last] - surprises[last])
            if cell in begun:  # its first weeks have shown some of its own noise
                noise = model.factors.variances[columns[n]] * (1 - carries[n] ** 2)
                shared = noise + doubts.get(cell, 0.0)
                expected += (known[cell] - expected) * shared / (noise + begun[cell])
            surprises[cell] = values[cell] - expected
        releases = _weights(model, after, values.shape) * surprises
        return Impacts(revisions, releases, values - surprises)


def prepare(factors: Factors, frame: Frame, panel: Panel) -> Model:
    """Do all the work that a new release does not change."""
    model, slots = Model(factors, state_space(factors, frame)), frame.slots
    periods = len(panel.values) // slots - max(_RECENT_SLOTS // slots, _RECENT_PERIODS)
    if periods <= 0:
        return model
    older = panel.rows(0, periods * slots)
    _, _, (means, covariances, *_), errors = run(model, frame, older, np.zeros(0, np.int64))
    known = np.nan_to_num(readings(older))
    head = Head(panel.first + periods, known, means[-1].copy(), covariances[-1].copy(), errors)
    return model._replace(head=head)


def run(model: Model, frame: Frame, panel: Panel, tallies: Ints) -> Pass:
    """Filter a panel, from the end of the head if that still holds."""
    head, depth = model.head, frame.depth
    first = (head.stop - panel.first) * frame.slots
    shared = min(first, len(head.values)) - depth  # the window's first rows lack their lags
    if shared > 0:
        now = panel.values[first - shared : first]
        shared *= np.array_equal(np.where(np.isnan(now), 0.0, now), head.values[-shared:])
    if shared <= 0 or (tallies < first).any():
        first, head = 0, Head(mean=np.zeros(len(model.system.start)), covariance=model.system.start)
    found = cells(model.factors, frame, panel, first, tallies)
    filtered = run_filter(
        model.system, found.data, panel.crisis[first:], head.mean, head.covariance
    )
    rows, design = np.flatnonzero(~np.isnan(panel.values[first:, 0])), model.system.designs[0]
    errors = panel.standard[rows + first, 0] - filtered.means[rows] @ design
    errors /= np.sqrt(filtered.covariances[rows] @ design @ design)
    return Pass(first, found, filtered, np.append(head.errors, errors))


def _tallies(frame: Frame, origin: int, steps: int) -> Ints:
    """The target's rows that add up to the forecast."""
    return origin + frame.slots * np.arange(1 if frame.differenced[0] else steps, steps + 1)


def _weights(model: Model, done: Pass, shape: tuple[int, ...]) -> Floats:
    """How far the forecast moves with each of a panel's values."""
    data, columns, carries, earlier = done.cells
    own, found = weights(model.system, data, done.filtered), np.zeros(shape)
    np.add.at(found, (data.rows + done.first, columns), own)
    np.add.at(found, (earlier + done.first, columns), -carries * own)
    return found
