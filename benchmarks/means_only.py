"""`auto` on the US macro agents' means alone, scored as in combiners.py.

Usage: python benchmarks/means_only.py FOLDER, where FOLDER holds marginals/.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from combiners import measure

if __name__ == "__main__":
    marginals = Path(sys.argv[1]) / "marginals"
    densities = pd.read_csv(marginals / "forecasts.csv")
    means = densities.drop(columns=["scale", "df"]).rename(columns={"loc": "value"})
    with TemporaryDirectory() as scratch:
        means.to_csv(Path(scratch, "forecasts.csv"), index=False)
        shutil.copy(marginals / "observations.csv", scratch)
        figures = pd.Series(measure(Path(scratch), "auto"))
    print(figures[["msfe_ratio", "log_score", "coverage"]].to_string(float_format="{:.4f}".format))
