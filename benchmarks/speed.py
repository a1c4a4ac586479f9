"""densecast's speed beside its peers. A figure of several rounds is a median, with its quartiles.

Usage: python benchmarks/speed.py [PART...]

The parts are jobs, kernels, events, streams and start. docs/reference/speed.md has their methods.
They need Linux.

`jobs` measures whole jobs beside the release. `jobs:rsv,daemon` chooses among its rows: flusight,
rsv, day-ahead, daemon, one-event and two-cores. The first three need DENSECAST_DATASETS. The
release is installed under build/, unless DENSECAST_RELEASE names a virtual environment that has
it, or is `none`.
"""

import sys
from importlib import import_module

PARTS = "jobs", "kernels", "events", "streams", "start"

if __name__ == "__main__":
    chosen = [each.replace(":", ",").split(",") for each in sys.argv[1:] or PARTS]
    for part, *rows in chosen:
        if part not in PARTS:
            sys.exit(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
        if rows and part != "jobs":
            sys.exit(f"{part} has no rows to choose from")
    for part, *rows in chosen:
        for figure in import_module(f"suite.{part}").measure(*rows):
            print(figure, flush=True)
