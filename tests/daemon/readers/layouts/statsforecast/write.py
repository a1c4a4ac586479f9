"""Write the frames in this folder. It needs statsforecast, which the tests do not."""

from pathlib import Path

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, HistoricAverage, Naive

HERE = Path(__file__).parent

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    months = pd.date_range("2028-01-31", periods=30, freq="ME")
    data = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": months, "y": 50 + rng.normal(size=30).cumsum()})
        for name in ("north", "south")
    )
    fitter = StatsForecast([AutoETS(), Naive(), HistoricAverage()], freq="ME")
    windows = {"df": data, "h": 2, "n_windows": 3, "step_size": 1}
    data.to_csv(HERE / "data.csv", index=False)
    fitter.cross_validation(**windows).to_csv(HERE / "points.csv")
    fitter.cross_validation(**windows, level=[80, 95]).to_csv(HERE / "intervals.csv", index=False)
    fitter.forecast(df=data, h=3, level=[90]).to_csv(HERE / "forecast.csv", index=False)
