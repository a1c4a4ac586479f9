"""The choice of the learning term's decay and window in real time."""

import numpy as np
import pytest

from densecast.filters import Case, Normal, make_combiner


def learn(spell, **settings):
    """Two agents take turns to be right, for `spell` periods each. The last figures and errors."""
    tvw, rng = make_combiner("tvw", particles=64, **settings), np.random.default_rng(0)
    state, errors = tvw.start(), []
    for t in range(80):
        right = t // spell % 2
        panel = {str(j): Normal(0.0 if j == right else 3.0, 1.0) for j in range(2)}
        errors.append(tvw.predict(state, panel, rng).density.mean)
        state, info = tvw.update(state, Case(panel, 0.0), rng)
    return {each.name: each.value for each in info.figures}, np.mean(np.square(errors[40:]))


def test_short_memory_is_chosen_and_pays_when_agents_take_turns():
    figures, tuned = learn(8, tune_learning=True)
    assert figures["learning_decay"] <= 0.5 or figures["learning_window"] <= 2
    assert tuned < learn(8)[1] / 2


def test_choice_starts_at_the_settings():
    tvw = make_combiner("tvw", tune_learning=True, learning_decay=0.83, learning_window=7)
    case = Case({"a": Normal(0.0, 1.0), "b": Normal(3.0, 1.0)}, 0.0)
    figures = tvw.update(tvw.start(), case, np.random.default_rng(0))[1].figures
    found = {each.name: each.value for each in figures}
    assert (found["learning_decay"], found["learning_window"]) == pytest.approx((0.83, 7))
