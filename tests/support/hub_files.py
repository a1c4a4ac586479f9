"""Small hubs, written as teams write them."""

import csv
import json
from datetime import date, timedelta

import duckdb

from densecast.daemon.readers import read_paths

ROUND = "2025-01-04"
TARGET = "wk inc flu hosp"
QUANTILES = {0.1: 1, 0.25: 2, 0.5: 3, 0.75: 4, 0.9: 5}


def after(day, days):
    return (date.fromisoformat(day) + timedelta(days)).isoformat()


def rows(output=QUANTILES, kind="quantile", start=ROUND, horizon=1, **ids):
    """One task's rows. A task id of None is left out."""
    task = {"reference_date": start, "target": TARGET, "horizon": horizon, "location": "US"}
    task |= {"target_end_date": after(start, 7 * (horizon or 0))} | ids
    task = {key: value for key, value in task.items() if value is not None}
    return [
        task | {"output_type": kind, "output_type_id": label, "value": value}
        for label, value in output.items()
    ]


def outcome(value, day=ROUND, as_of=None, **ids):
    row = {"target_end_date": day, "target": TARGET, "location": "US", "as_of": as_of} | ids
    return {key: x for key, x in row.items() if x is not None} | {"observation": value}


def model_task(output_type=None, metadata=None, **ids):
    task_ids = {"reference_date": [ROUND], "target": [TARGET], "horizon": [0, 1]}
    task_ids |= {"location": ["US", "01"], "target_end_date": [ROUND, after(ROUND, 7)]} | ids
    return {
        "task_ids": {
            key: values if isinstance(values, dict) else {"required": None, "optional": values}
            for key, values in task_ids.items()
            if values is not None
        },
        "output_type": output_type or {"quantile": {"output_type_id": {"required": [0.1, 0.5]}}},
        "target_metadata": [
            {"target_id": name, "target_keys": {"target": name}} | (metadata or {})
            for name in task_ids["target"] or ()
        ],
    }


class HubFolder:
    def __init__(self, root):
        self.root = root
        (root / "model-output").mkdir(parents=True)

    def write(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            with path.open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(content[0]))
                writer.writeheader()
                writer.writerows(content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def submit(self, content, model="a-m", start=ROUND, suffix=".csv"):
        return self.write(f"model-output/{model}/{start}-{model}{suffix}", content)

    def configure(self, *model_tasks):
        rounds = [{"round_id": "reference_date", "model_tasks": model_tasks}]
        self.write("hub-config/tasks.json", json.dumps({"rounds": rounds}))

    def read(self, *paths):
        return read_paths(paths or [self.root])


def to_parquet(path, suffix=".parquet", columns="*"):
    """Replace a CSV file."""
    target = path.with_suffix(suffix)
    duckdb.connect().execute(
        f"COPY (SELECT {columns} FROM '{path}') TO '{target}' (FORMAT parquet)"
    )
    path.unlink()
    return target


def forecasts(data):
    return [event for event in data.events if event.type == "forecast"]


def tasks(data):
    return [(each.stream, each.period, each.horizon) for each in forecasts(data)]


def observations(data):
    return [
        (each.stream, each.period, each.as_of and each.as_of.date().isoformat(), each.value)
        for each in data.events
        if each.type == "observation"
    ]


def counts(data):
    """How much was set aside, by reason."""
    found = {problem.kind: int(problem.message.split()[0]) for problem in data.set_aside}
    assert len(found) == len(data.set_aside)
    return found
