"""Columns that are validated with masks are packed as their validated models would be."""

import numpy as np
import pytest
from hub_files import HubFolder, rows

from densecast.config import InputError
from densecast.config.events import parse_event
from densecast.config.packing import SCALARS
from densecast.daemon.ingest.batch import EventBatch, pack_density
from densecast.daemon.readers import read_path_columns
from densecast.daemon.readers.column_checks import Runs, pack_quantiles, pack_samples, pack_scalars

ODD = [np.nan, np.inf, -np.inf, 1e100, 1.1e100, -1.1e100, 0.0, -0.0, -1.0]
LEVELS = [0.0, -0.0, 0.1, 0.35, 0.35000000000000003, 0.5, 0.9, 0.97500000001, 1.0, 1.5, np.nan]


def validated(density):
    """The packed model, or None if it is refused."""
    raw = {"type": "forecast", "stream": "s", "agent": "a", "period": 1, "density": density}
    try:
        return pack_density(parse_event(raw).density)
    except InputError:
        return None


def vouched(packed):
    return [(shape, numbers) if shape else None for shape, numbers in zip(*packed, strict=True)]


def spoiled(values, rng):
    return np.where(rng.random(values.shape) < 0.1, rng.choice(ODD, values.shape), values)


def runs_of(sizes):
    return Runs(np.cumsum(sizes) - sizes, sizes)


@pytest.mark.parametrize("kind", SCALARS)
def test_scalars_are_vouched_for_exactly_when_they_are_valid(kind):
    rng = np.random.default_rng(1)
    table = spoiled(rng.gamma(2, size=(500, len(SCALARS[kind]))), rng)
    specs = [{"kind": kind, **dict(zip(SCALARS[kind], row, strict=True))} for row in table.tolist()]
    assert vouched(pack_scalars(kind, table)) == list(map(validated, specs))


def test_samples_are_vouched_for_exactly_when_they_are_valid():
    rng = np.random.default_rng(2)
    runs = runs_of(rng.integers(0, 6, 500))
    values = spoiled(rng.normal(size=runs.sizes.sum()), rng)
    specs = [{"kind": "samples", "values": values[runs.rows(n)].tolist()} for n in range(500)]
    assert vouched(pack_samples(values, runs)) == list(map(validated, specs))


def test_quantiles_in_any_order_are_vouched_for_exactly_when_they_are_valid():
    rng = np.random.default_rng(3)
    runs = runs_of(rng.integers(1, 5, 2000))
    levels = rng.choice(LEVELS, runs.sizes.sum())
    values = spoiled(np.round(3 * levels + rng.normal(0, 0.3, len(levels))), rng)
    expected = [
        validated(
            {"kind": "quantiles", "levels": levels[own].tolist(), "values": values[own].tolist()}
        )
        for own in map(runs.rows, range(2000))
    ]
    assert 500 < expected.count(None) < 1500
    assert vouched(pack_quantiles(levels, values, runs)) == expected


def assert_packed_as_models(batch):
    """Each event, when it is validated afresh and added as a model, gives the same columns."""
    events = list(map(batch.event, range(len(batch))))
    afresh = [parse_event(event.model_dump()) for event in events]
    assert events == afresh
    added = EventBatch.of(afresh)
    assert vars(added) | {"models": None} == vars(batch) | {"models": None, "hub": {}}


def test_a_table_makes_models_only_of_unusual_rows_and_keeps_its_order(tmp_path):
    (tmp_path / "t.csv").write_text(
        "stream,agent,period,mean,sd,quantile,sample,value,actual\n"
        "s,normal,1,-0.0,2,,,,-0.0\n"
        "s,quantiles,1,,,0.9,,3,\n"
        "s,mended,1,,,0.1,,1.000000001,\n"
        "s,samples,1,,,,10,5,\n"
        "s,quantiles,1,,,0.35000000000000003,,1,\n"
        "s,mended,1,,,0.9,,1,\n"
        "s,samples,1,,,,9,7,\n"
        "s,point,1,,,,,4,\n"
    )
    batch, sources, _ = read_path_columns([tmp_path])
    assert batch.agents == ["normal", "quantiles", "mended", "samples", "point", ""]
    assert [int(source.split()[-1]) for source in sources] == [2, 3, 4, 5, 9, 2]
    assert [model.agent for model in batch.models if model] == ["mended"]
    assert batch.event(1).density.levels == [0.35, 0.9]
    assert batch.event(3).density.values == [7, 5]
    assert_packed_as_models(batch)


def test_every_output_type_of_a_hub_is_packed_as_its_model(tmp_path):
    outputs = {"quantile": {0.9: 2, 0.1: -0.0}, "sample": {1: 3, 2: 1}, "mean": {"": 1}}
    outputs |= {"cdf": {1: 0.2, 2: 0.7}, "pmf": {1: 0.5, 2: 0.5}}
    hub = HubFolder(tmp_path)
    hub.submit([row for kind, own in outputs.items() for row in rows(own, kind, location=kind)])
    batch = read_path_columns([tmp_path]).batch
    assert len(batch) == len(outputs)
    assert_packed_as_models(batch)


@pytest.mark.parametrize("name", ["flusight-as-submitted", "us-macro-agents/marginals"])
def test_real_files_are_packed_as_their_models(datasets, name):
    assert_packed_as_models(read_path_columns([datasets / name]).batch)
