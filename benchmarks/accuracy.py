"""The arena: `auto`, with no settings, against simple rivals on real and simulated panels.

    python benchmarks/accuracy.py DATASETS [--rows rsv,overlap] [--combiners auto,bps] [--keep DIR]

The rows on real data are left out if DATASETS is not given.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from arena.fields import REAL, Field
from arena.simulations import SIMULATED
from arena.tasks import Tasks, read_tasks
from arena.verdicts import verdicts

from densecast.config import load_settings
from densecast.daemon.backtesting.running import run, select
from densecast.daemon.readers import read_frame_columns, read_path_columns


def play(field: Field, datasets: Path, combiners: list[str], out: Path) -> Tasks:
    names = [*dict.fromkeys([*combiners, "equal_pool", "median"])]
    settings = load_settings(None, {}, combiners=names, threads=1, **field.settings)
    inputs = field.inputs(datasets)
    frames = [each for each in inputs if isinstance(each, pd.DataFrame)]
    parts = [read_frame_columns(each, "a table", settings.tables) for each in frames]
    parts = parts or [read_path_columns(inputs, settings.tables)]
    if failed := run(select(parts, field.streams, settings), settings, out):
        raise RuntimeError(f"the backtest failed: {failed}")
    return read_tasks(out, field)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", type=Path, nargs="?")
    parser.add_argument("--rows", help=f"some of {', '.join(REAL | SIMULATED)}")
    parser.add_argument("--combiners", default="auto")
    parser.add_argument("--keep", type=Path, help="a folder for the backtests' results")
    given = parser.parse_args()
    fields = (REAL if given.datasets else {}) | SIMULATED
    names = given.rows.split(",") if given.rows else [*fields]
    if unknown := set(names) - fields.keys():
        parser.error(f"there is no row {min(unknown)!r}, or it needs DATASETS")
    combiners, rows = given.combiners.split(","), []
    with TemporaryDirectory() as scratch:
        for name in names:
            out = (given.keep or Path(scratch)) / name
            tasks = play(fields[name], given.datasets, combiners, out)
            rows += [{"row": name} | each for each in verdicts(tasks, fields[name], combiners)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    main()
