"""The shared-bias correction, on errors that overlap."""

import numpy as np

from densecast.filters import Normal
from densecast.filters.combiners.panels import PanelTable, Place
from densecast.filters.combiners.standard import Roster

STEPS = 12


def corrections(errors, steps):
    panel = PanelTable.of({"a": Normal(0, 1)})
    panel.place = Place(period=steps, origin=0, season=0, is_alone=True)
    roster, shifts = Roster().admit(panel), []
    for error in errors:
        seen = roster.see(panel, 1, error)
        shifts.append(seen.frame.centre)
        roster = roster.remember(seen, error)
    return np.array(shifts)


def overlapping_errors():
    shocks = np.random.default_rng(0).normal(size=1_000)
    return np.convolve(shocks, np.ones(STEPS) / np.sqrt(STEPS), "valid")


def test_run_of_overlapping_errors_is_not_taken_for_a_bias():
    errors = overlapping_errors()
    as_if_apart, overlapping = (np.mean(corrections(errors, h) ** 2) for h in (1, STEPS))
    assert overlapping < 0.01 < 0.05 < as_if_apart


def test_lasting_bias_is_still_found_when_errors_overlap():
    assert corrections(3 + overlapping_errors(), STEPS)[200:].mean() > 1.5
