"""The settings of combiners and built-in agents, with a module for each family."""

from .base import LearningSettings, MethodSettings, RefitSettings, Usage

__all__ = ["LearningSettings", "MethodSettings", "RefitSettings", "Usage"]
