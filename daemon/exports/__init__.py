"""Writing a combiner's published forecasts as a hub's submissions, or as densecast's own tables.

`rounds` picks the version of each forecast that belongs to a round, and `review` checks that round
before it is published. `tables` writes the versions as CSV, Parquet or JSON Lines. `submissions`
writes them for a hub: `hub_tasks` matches each to one of the hub's tasks, `output_types` turns it
into rows, and `samples` orders its samples into paths.

`densecast export` does in essence this, given a connection to the published file:

    versions = round_versions(connection, choose_combiner(connection, None), "latest")
    write_submissions(versions, "team-model", out=hub, hub=hub)
"""

from .review import review, set_aside_in, unread_in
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
    "unread_in",
    "write_submissions",
    "write_table",
]
