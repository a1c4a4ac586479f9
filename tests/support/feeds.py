"""Events for tests."""

import numpy as np
import pandas as pd


def forecast(agent, period, mean=0.0, sd=1.0, stream="s", **fields):
    density = fields.pop("density", {"kind": "normal", "mean": mean, "sd": sd})
    event = {"type": "forecast", "stream": stream, "agent": agent, "period": period}
    return event | {"density": density} | fields


def observation(period, value, stream="s", **fields):
    return {"type": "observation", "stream": stream, "period": period, "value": value} | fields


def month(index):
    return f"{2000 + index // 12}-{index % 12 + 1:02}"


def series(length, seed=0, stream="s", timed=False, horizons=(1,)):
    """Monthly events in the order in which they happen. Agent "a" is the best of three."""
    rng = np.random.default_rng(seed)
    signal = np.cumsum(rng.normal(size=length + max(horizons)))
    events = []
    for t in range(length):
        issued = {"issued_at": f"{month(t)}-15"} if timed else {}
        for horizon in horizons:
            for agent, noise in (("a", 0.2), ("b", 1.0), ("c", 1.5)):
                target = t + horizon - 1
                mean = signal[target] + noise * rng.normal()
                fields = {"horizon": horizon, **issued}
                events.append(forecast(agent, month(target), mean, 1.0, stream, **fields))
        released = {"as_of": f"{month(t + 1)}-05"} if timed else {}
        events.append(observation(month(t), signal[t] + 0.5 * rng.normal(), stream, **released))
    return events


def frames(*streams, length=26):
    """The forecasts and the observations of a `series` for each stream."""
    events = [e for seed, name in enumerate(streams) for e in series(length, seed, name)]
    table = pd.json_normalize(events).rename(columns=lambda name: name.removeprefix("density."))
    forecasts = table[table.type == "forecast"][["stream", "agent", "period", "mean", "sd"]]
    return forecasts, table[table.type == "observation"][["stream", "period", "value"]]


def joint(agent, period, means, correlation=0.8, stream="s", **fields):
    """A normal forecast of the variables in `means`, each with a variance of 1."""
    cov = (np.eye(len(means)) * (1 - correlation) + correlation).tolist()
    density = {"kind": "normal", "variables": list(means), "mean": [*means.values()], "cov": cov}
    return forecast(agent, period, stream=stream, density=density, **fields)


def joint_series(length, stream="s"):
    """Two of `series`, as the variables x and y of one stream."""
    return [
        joint(
            x["agent"],
            x["period"],
            {"x": x["density"]["mean"], "y": y["density"]["mean"]},
            0.0,
            stream,
        )
        if "agent" in x
        else observation(x["period"], {"x": x["value"], "y": y["value"]}, stream)
        for x, y in zip(series(length, 0), series(length, 1), strict=True)
    ]
