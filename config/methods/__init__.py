"""The settings of combiners and built-in agents, with a module for each family."""

from .base import (
    DirectSettings,
    LearningSettings,
    MethodSettings,
    PredictorSettings,
    RefitSettings,
    Usage,
)

__all__ = [
    "DirectSettings",
    "LearningSettings",
    "MethodSettings",
    "PredictorSettings",
    "RefitSettings",
    "Usage",
]
