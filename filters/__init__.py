"""The mathematics, on arrays: no I/O, no clock and no global state."""

from .agents import AGENTS, Agent, Reading, make_agent
from .combiners import (
    COMBINERS,
    JOINT_COMBINERS,
    Case,
    Combiner,
    JointCase,
    JointCombiner,
    JointPanel,
    JointPrediction,
    Panel,
    Prediction,
    make_combiner,
    make_joint_combiner,
)
from .densities import Density, Histogram, Mixture, Normal, Point, Quantiles, Samples, StudentT
from .joint import Copula, Joint, JointMixture, JointNormal, JointPoint, JointSamples, JointStudentT
from .scores import Scores, score

__all__ = [
    "AGENTS",
    "COMBINERS",
    "JOINT_COMBINERS",
    "Agent",
    "Case",
    "Combiner",
    "Copula",
    "Density",
    "Histogram",
    "Joint",
    "JointCase",
    "JointCombiner",
    "JointMixture",
    "JointNormal",
    "JointPanel",
    "JointPoint",
    "JointPrediction",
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
    "make_agent",
    "make_combiner",
    "make_joint_combiner",
    "score",
]
