"""What the studies share: the command line, and tables of a paper's figures beside ours."""

import argparse
from pathlib import Path

import numpy as np


def run(study, description, needs=(), simulates=False):
    """Call `study(data, quick)` as `NAME.py DATA [--quick]` asks.

    `needs` are the files that DATA must hold. A study that `simulates` may go without DATA: it is
    then handed None, and leaves out its applications.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    holds = f"the folder that holds {', '.join(needs)}"
    parser.add_argument(
        "data",
        metavar="DATA",
        type=Path,
        nargs="?" if simulates else None,
        help=holds + simulates * "; without it, only the simulations run",
    )
    parser.add_argument("--quick", action="store_true", help="a small part of the study")
    given = parser.parse_args()
    for name in needs:
        if given.data and not (given.data / name).exists():
            parser.error(f"there is no {given.data / name}; DATA is {holds}")
    study(given.data, given.quick)


def figures(values, digits=3, separator=" / "):
    """One number or several, as a table's cell. None and NaN stand for a figure not given."""
    numbers = np.ravel(np.asarray(values, dtype=float))
    return separator.join("-" if np.isnan(each) else f"{each:.{digits}f}" for each in numbers)


def show(title, header, rows, digits=3):
    """Print a Markdown table. Cells that are neither text nor integers go through `figures`."""
    print(f"\n## {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (c if isinstance(c, str | int | np.integer) else figures(c, digits) for c in row)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def compare(title, columns, paper, ours, digits=3):
    """Print "paper / ours" in each cell. Both map a row's name to one figure for each column.

    The rows are those of `ours`. `digits` is one number, or one for each column.
    """
    places = np.broadcast_to(digits, len(columns))
    rows = []
    for name, found in ours.items():
        cells = zip(paper.get(name, [None] * len(columns)), found, places, strict=True)
        rows.append([name, *(figures([theirs, mine], n) for theirs, mine, n in cells)])
    show(f"{title} (paper / ours)", ["", *columns], rows)
