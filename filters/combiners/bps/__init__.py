"""Bayesian predictive synthesis for one variable."""

from .combiner import Bps

__all__ = ["Bps"]
