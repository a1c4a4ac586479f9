"""The settings of combiners and built-in agents, as pydantic models.

`base` has the classes that the engine reads, and that a method of your own derives its settings
from. `combiners` and `agents` have the settings of the built-in methods, which docs/methods/
explains.

    class Settings(LearningSettings):
        memory: float = 0.9
"""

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
