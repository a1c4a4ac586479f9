"""`dfm`: a few factors drive the target and all its indicators, whatever their frequencies."""

import numpy as np

from ....config.methods.nowcasting import DfmSettings
from ...arrays import Ints
from ..spread import spread
from .agent import Fit, Nowcaster, Projection
from .estimation import estimate
from .factors import Factors, cells, state_space
from .kalman import run_filter
from .panel import Frame, Panel

_PRIOR_ERRORS = 8  # of the size that the model expects


class Dfm(Nowcaster[Factors]):
    settings: DfmSettings = DfmSettings()
    unfitted = Factors()

    def estimate(self, panel: Panel, frame: Frame, last: Factors | None) -> Factors:
        return estimate(panel, frame, self.settings, last)

    def project(self, fit: Fit, panel: Panel, origin: int, steps: int) -> Projection:
        """The model's variance is scaled by how large the target's recent errors have been."""
        model, frame = fit.parameters, fit.frame
        data, columns, *_ = cells(model, frame, panel, tallies(frame, origin, steps))
        filtered = run_filter(state_space(model, frame), data, panel.crisis)
        own = (columns == 0) & (data.rows <= origin)
        cut = (panel.standard - panel.values)[data.rows[own], 0]
        errors = (filtered.errors[own] + cut) / np.sqrt(filtered.variances[own])
        errors = np.append(np.ones(_PRIOR_ERRORS), errors)[:, None]
        noise = spread(errors, np.ones(1), self.settings.variance_discount)
        sd = np.sqrt(filtered.covariances[-1, -1, -1])
        return Projection(filtered.means[-1, -1], noise, sd, doubt=len(model.slopes) / len(errors))


def tallies(frame: Frame, origin: int, steps: int) -> Ints:
    """The target's rows that add up to the forecast."""
    return origin + frame.slots * np.arange(1 if frame.differenced[0] else steps, steps + 1)
