"""The arena's rivals use only what was known, and `auto` holds its own against them."""

import accuracy
import numpy as np
import pandas as pd
import pytest
from arena import rivals
from arena.fields import REAL, prices
from arena.simulations import SIMULATED
from arena.tasks import LEVELS, MEDIAN, Tasks
from arena.verdicts import verdicts


def tasks_of(outcomes, delay):
    """Two agents who always say 0 and 1. An outcome comes `delay` rounds after its forecast."""
    times = np.arange(len(outcomes))
    table = pd.DataFrame({"issued_at": times, "released": times + delay, "first": outcomes})
    panels = np.broadcast_to(np.array([0.0, 1.0])[:, None], (len(times), 2, len(LEVELS)))
    return Tasks(table.assign(series=0), panels, {})


def test_a_rival_learns_from_an_outcome_once_it_is_out_and_no_sooner():
    outcomes = np.random.default_rng(0).normal(1, 0.1, 60)
    changed = np.where(np.arange(60) == 30, -50, outcomes)
    one, other = (
        rivals.dressed(tasks, rivals.ml_poly(tasks)[:, MEDIAN])
        for tasks in (tasks_of(outcomes, 5), tasks_of(changed, 5))
    )
    assert np.flatnonzero((one != other).any(axis=1))[0] == 35
    assert rivals.ml_poly(tasks_of(outcomes, 5))[-1, MEDIAN] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("row", "most"), [("overlap", 1.02), ("shared-bias", 0.8)])
def test_auto_on_simulated_panels(tmp_path, row, most):
    tasks = accuracy.play(SIMULATED[row], tmp_path, ["auto"], tmp_path)
    [verdict] = verdicts(tasks, SIMULATED[row], ["auto"])
    assert verdict["low"] < verdict["ratio"] < min(verdict["high"], most)
    assert verdict["coverage"] > 0.87


@pytest.mark.slow
def test_auto_beats_the_textbook_rule_on_a_day_ahead_market(datasets, tmp_path):
    field = REAL["prices-de"]._replace(inputs=lambda folder: prices("DE", folder, days=182))
    [verdict] = verdicts(accuracy.play(field, datasets, ["auto"], tmp_path), field, ["auto"])
    assert verdict["over ML-Poly"] < 0.98
    assert 0.87 < verdict["coverage"] < 0.93
