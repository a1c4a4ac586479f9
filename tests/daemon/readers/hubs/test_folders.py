"""Which files of a checkout are read, and reading only some."""

import shutil
from pathlib import Path

import pytest
from hub_files import ROUND, TARGET, after, forecasts, model_task, outcome, rows, tasks

from densecast.daemon.readers import find_files, read_paths

TABLE = "stream,period,value\nx,2015,1\n"


@pytest.fixture
def files(hub):
    """Whose places and dates only the rest of the hub explains."""
    for name in ("README.md", "model-output/README.md", "target-data/get.R", "src/x.json"):
        hub.write(name, "{not data")
    for name in ("auxiliary-data/x.csv", "model-metadata/a.csv", "target-data/archive/x.csv"):
        hub.write(name, TABLE)
    hub.write("hub-config/admin.json", "{}")
    hub.write("model-output/a/.partial.csv", TABLE)
    series = [outcome(1, day, target=None, location="01") for day in (ROUND, after(ROUND, 7))]
    return [
        hub.submit(rows(target="cases", location="1", target_end_date=None), "a"),
        hub.submit(rows(target="cases", location="1", horizon=None), "b"),
        hub.write("target-data/time-series.csv", series),
    ]


def test_only_submissions_and_target_data_are_read(hub, files):
    assert find_files(hub.root) == files
    assert find_files(hub.root.parent) == files
    data = hub.read()
    assert ({each.stream for each in data.events}, data.set_aside) == ({"cases/01"}, [])


def test_each_file_or_folder_of_a_hub_reads_as_it_does_in_the_whole(hub, files):
    whole = hub.read()
    for parts in (files, [path.parent for path in files]):
        pieces = [hub.read(part) for part in parts]
        assert [event for piece in pieces for event in piece.events] == whole.events
        assert [source for piece in pieces for source in piece.sources] == whole.sources


def test_a_hub_is_found_from_inside(hub, files, monkeypatch):
    expected = hub.read(files[0])
    monkeypatch.chdir(files[0].parent)
    assert find_files(Path()) == [Path(files[0].name)]
    assert read_paths([Path(files[0].name), Path("../../hub-config/admin.json")]) == expected


def test_the_tasks_file_spells_a_place_that_no_other_does(hub):
    hub.configure(model_task())
    assert forecasts(hub.read(hub.submit(rows(location="1"))))[0].stream == f"{TARGET}/01"


def test_a_table_elsewhere_in_a_hub_is_read_if_it_is_named(hub, files):
    assert hub.read(hub.root, hub.root / "auxiliary-data/x.csv").events[0].stream == "x"


def test_a_submission_outside_any_hub_is_known_by_its_name_and_columns(hub, tmp_path):
    (loose := tmp_path / "loose [1]").mkdir()
    shutil.copy(hub.submit(rows(), "team-model"), loose)
    (loose / f"{ROUND}-notes.csv").write_text(TABLE)
    data = read_paths([loose])
    assert (tasks(data), data.events[0].stream) == (tasks(hub.read()), "x")
    assert forecasts(data)[0].agent == "team-model"


def test_a_folder_is_no_older_hub_by_name_alone(tmp_path):
    (tmp_path / "data-processed/x").mkdir(parents=True)
    (tmp_path / "data-processed/x/a.csv").write_text(TABLE)
    assert read_paths([tmp_path]).events[0].stream == "x"
