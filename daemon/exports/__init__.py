"""A combiner's published forecasts as files: a hub's submissions, or densecast's own tables."""

from .review import review, set_aside_in
from .rounds import Version, choose_combiner, round_end, round_versions
from .samples import correlations
from .submissions import model_id, write_submissions
from .tables import write_table

__all__ = [
    "Version",
    "choose_combiner",
    "correlations",
    "model_id",
    "review",
    "round_end",
    "round_versions",
    "set_aside_in",
    "write_submissions",
    "write_table",
]
