"""What a scenario makes the engine answer and publish, and a recording of that from the release.

Usage: RELEASE_PYTHON tests/support/released_outputs.py RELEASE_CHECKOUT

The checkout is of commit 19d2fcf, and the Python has it installed. Record again only when the
scenarios change, and never from later code.
"""

import hashlib
import json
import lzma
import math
import sys
from collections import Counter
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from scenarios import THEMES, scenario

from densecast.config import InputError

RECORDING = Path(__file__).parents[1] / "daemon/engine/released_outputs.json.xz"
SEEDS = range(len(THEMES))
TOLERANCE = {"rel_tol": 1e-6, "abs_tol": 1e-7}  # the second, for differences of larger numbers

# Each view's key, after stream, variable and period, and the order of the rows that share a key.
VIEWS = {
    "vintages": ("vintage", "seq"),
    "observations": ("", "value"),
    "withdrawals": ("kind horizon agent", "seq"),
    "agent_forecasts": ("horizon agent", "issued_at, seq, q50, q95"),
    "forecasts": ("horizon combiner", "version"),
    "final_forecasts": ("horizon combiner", "version"),
    "latest_forecasts": ("horizon combiner", "version"),
    "scores": ("horizon name", "role"),
    "weights": ("horizon combiner agent", "mean"),
    "members": ("horizon combiner member", "share"),
    "diagnostics": ("horizon name kind", "id"),
    "figures": ("horizon combiner figure agent other other_variable", "time"),
}
_NOT_RANDOM = "levels", "observed"  # the only real numbers in a row of `bps` that are not drawn


def fingerprint(history):
    return hashlib.sha256(json.dumps(history).encode()).hexdigest()[:16]


def play(history, rig):
    """Take a scenario's steps on a new rig. Returns tables, each of which maps keys to rows."""
    receipts = {}
    for number, (action, given) in enumerate(history.steps):
        if action == "restart":
            rig.restart(**given)
            continue
        try:
            receipt = getattr(rig, action)(*given)
            answer = {name: getattr(receipt, name) for name in ("accepted", "duplicates", "seq")}
        except InputError as refusal:
            answer = {"refused": str(refusal)}
        receipts[f"step {number} ({action})"] = answer
    return {"receipts": receipts} | {view: _read(rig, view) for view in VIEWS}


def _read(rig, view):
    key = ["stream", "variable", "period", *VIEWS[view][0].split()]
    columns = [row[0] for row in rig.rows(f"DESCRIBE {view}")]
    table, seen = {}, Counter()
    for values in rig.rows(f"FROM {view} ORDER BY {', '.join(key)}, {VIEWS[view][1]}"):
        row = dict(zip(columns, values, strict=True))
        row.pop("id", None)
        if row.get("figure") == "rescaled_coefficient":  # which the release did not report
            continue
        if row.get("density"):
            row["density"] = json.loads(row["density"])
        if view == "diagnostics" and row["name"] == "auto":
            # These are of its models for small panels, which learn from a panel that is not whole.
            del row["ess"], row["diversity"]
        drawn = "bps" in (row.get("combiner"), row.get("name"))
        name = " ".join(str(row.pop(column)) for column in key)
        seen[name] += 1
        table[f"{name} #{seen[name]}"] = {
            column: _plain(value, drawn and column not in _NOT_RANDOM)
            for column, value in row.items()
        }
    return table


def _plain(value, drawn):
    """A value as JSON holds it, to eight digits. Of a Monte Carlo number, only that it is there."""
    if isinstance(value, float):
        return "drawn" if drawn and math.isfinite(value) else float(f"{value:.8g}")
    if isinstance(value, list):
        return [_plain(each, drawn) for each in value]
    if isinstance(value, dict):
        return {name: _plain(each, drawn) for name, each in value.items()}
    return value.isoformat() if isinstance(value, datetime) else value


def differences(name, released, current):
    """A line for each row that only one side has, and for each column in which they differ."""
    for view, old_rows in released.items():
        new_rows = current[view]
        for key in old_rows | new_rows:
            where = f"{name}: {view} [{key}]"
            if key not in new_rows:
                yield f"{where} is missing; the release had {old_rows[key]}"
            elif key not in old_rows:
                yield f"{where} was not in the release: {new_rows[key]}"
            else:
                for column, old in old_rows[key].items():
                    if not _same(old, new := new_rows[key].get(column, "absent")):
                        yield f"{where} {column} is {new!r}; the release had {old!r}"


def _same(old, new):
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, float) and isinstance(new, int | float):
        return math.isclose(old, new, **TOLERANCE)
    return old == new


def record(seed, rig_class):
    """A seed's outputs, and whatever `verify` then finds."""
    history = scenario(seed)
    with TemporaryDirectory() as folder:
        rig = rig_class(Path(folder), **history.settings)
        try:
            tables = play(history, rig)
            return {"scenario": fingerprint(history), "tables": tables, "problems": rig.problems()}
        finally:
            rig.close(checkpoint=False)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(sys.argv[1], "tests/support")))  # the release needs its own rig
    from rigs import Rig

    recorded = [record(seed, Rig) for seed in SEEDS]
    text = json.dumps(recorded, separators=(",", ":"))
    RECORDING.write_bytes(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))
