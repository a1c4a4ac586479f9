"""The mathematics, on arrays: no I/O, no clock and no global state."""

from .agents import AGENTS, Agent, Reading, make_agent
from .combiners import COMBINERS, Case, Combiner, Panel, Prediction, make_combiner
from .densities import Density, Histogram, Mixture, Normal, Point, Quantiles, Samples, StudentT
from .scores import Scores, score

__all__ = [
    "AGENTS",
    "COMBINERS",
    "Agent",
    "Case",
    "Combiner",
    "Density",
    "Histogram",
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
    "score",
]
