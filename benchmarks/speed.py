"""densecast's speed beside its peers. Each figure is a median, with its quartiles. Linux only.

Usage: python benchmarks/speed.py [PART...]

The parts are kernels, events, streams, backtests and start. docs/speed.md has their methods.
"""

import sys
from importlib import import_module

PARTS = "kernels", "events", "streams", "backtests", "start"

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        for figure in import_module(f"suite.{part}").measure():
            print(figure, flush=True)
