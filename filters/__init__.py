"""The mathematics of densecast, on arrays. It needs no daemon or database, and does no I/O.

`densities` and `joint` hold forecasts of one and of several variables. `combiners` turn several
forecasts into one, and `agents` forecast from observations. Both follow the protocol in `methods`.
`scores` judges one forecast, `evaluation` judges a run of them, and `paths` ties the forecasts of
several periods together. The other modules are numerical parts that the methods share.

>>> import numpy as np
>>> combiner, rng = make_combiner("bma"), np.random.default_rng(0)
>>> panel = {"survey": Normal(1.0, 1.0), "model": Normal(3.0, 1.0)}
>>> state, info = combiner.update(combiner.start(), Case(panel, observed=1.0), rng)
>>> forecast = combiner.predict(state, panel, rng).density
>>> round(forecast.mean, 2)
1.26
>>> round(score(forecast, observed=1.5).error, 2)
0.24
"""

from .agents import (
    AGENTS,
    JOINT_AGENTS,
    Agent,
    JointAgent,
    JointReading,
    Reading,
    make_agent,
    make_joint_agent,
)
from .combiners import (
    COMBINERS,
    GROUP_COMBINERS,
    JOINT_COMBINERS,
    Case,
    Combiner,
    GroupCombiner,
    JointCase,
    JointCombiner,
    JointPanel,
    JointPrediction,
    Panel,
    Prediction,
    make_combiner,
    make_joint_combiner,
)
from .combiners.sequence import combine
from .densities import Density, Histogram, Mixture, Normal, Point, Quantiles, Samples, StudentT
from .joint import Copula, Joint, JointMixture, JointNormal, JointPoint, JointSamples, JointStudentT
from .methods import Info
from .scores import Scores, score

__all__ = [
    "AGENTS",
    "COMBINERS",
    "GROUP_COMBINERS",
    "JOINT_AGENTS",
    "JOINT_COMBINERS",
    "Agent",
    "Case",
    "Combiner",
    "Copula",
    "Density",
    "GroupCombiner",
    "Histogram",
    "Info",
    "Joint",
    "JointAgent",
    "JointCase",
    "JointCombiner",
    "JointMixture",
    "JointNormal",
    "JointPanel",
    "JointPoint",
    "JointPrediction",
    "JointReading",
    "JointSamples",
    "JointStudentT",
    "Mixture",
    "Normal",
    "Panel",
    "Point",
    "Prediction",
    "Quantiles",
    "Reading",
    "Samples",
    "Scores",
    "StudentT",
    "combine",
    "make_agent",
    "make_combiner",
    "make_joint_agent",
    "make_joint_combiner",
    "score",
]
