"""The engine answers and publishes what the release did, on a spread of small histories."""

import copy
import json
import lzma

import pytest
from released_auto import ReleasedAuto
from released_outputs import RECORDING, SEEDS, VIEWS, differences, fingerprint, play
from scenarios import KINDS, scenario

from densecast.daemon.engine import batches, replay
from densecast.daemon.engine.results import scoring
from densecast.filters import GROUP_COMBINERS
from densecast.filters.scores import score_table


@pytest.fixture(scope="module")
def recorded():
    return json.loads(lzma.decompress(RECORDING.read_bytes()))


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: scenario(seed).name)
def test_a_history_gives_what_the_release_gave(make_rig, recorded, seed, monkeypatch):
    # The release replayed only a withdrawal's own stream, as a large group still does.
    monkeypatch.setattr(batches, "_replays_whole_group", lambda *_: False)
    # It left all but each horizon's newest period stale, which test_open_periods.py forbids.
    monkeypatch.setattr(replay, "_refresh_the_rest", lambda *_: None)
    # It also took an agent's WIS at the agent's own levels.
    monkeypatch.setattr(scoring, "score_table", lambda *given, own_levels: score_table(*given))
    monkeypatch.setitem(GROUP_COMBINERS, "auto", ReleasedAuto)
    history = scenario(seed)
    assert fingerprint(history) == recorded[seed]["scenario"], "the recording is of other events"
    rig = make_rig(**history.settings, by_lead=False)  # which the release did not learn
    found = list(differences(history.name, recorded[seed]["tables"], play(history, rig)))
    assert not found, "\n".join([f"{len(found)} differences, the first being:", *found[:15]])
    assert rig.problems() == []


def test_the_recording_holds_every_sort_of_row(recorded):
    def values(view, column):
        return {row.get(column) for each in recorded for row in each["tables"][view].values()}

    assert all(each["tables"]["forecasts"] and each["tables"]["scores"] for each in recorded)
    assert all(any(each["tables"][view] for each in recorded) for view in VIEWS)
    assert values("forecasts", "cause") >= {"forecast", "observation", "settings", "withdrawal"}
    assert values("forecasts", "live") == values("agent_forecasts", "late") == {True, False}
    assert values("agent_forecasts", "kind") >= set(KINDS)
    assert values("scores", "role") == {"agent", "benchmark", "combiner"}
    assert values("receipts", "duplicates") > {0}


def test_a_difference_is_named_by_scenario_view_key_and_column(recorded):
    released = recorded[0]["tables"]
    changed = copy.deepcopy(released)
    first, second, *_ = changed["scores"]
    changed["scores"][first]["crps"] *= 1 + 1e-5
    del changed["scores"][second]
    wrong, missing = differences("name", released, changed)
    assert wrong.startswith(f"name: scores [{first}] crps is")
    assert missing.startswith(f"name: scores [{second}] is missing")
