"""A user's own method whose code changes, or goes, between two runs."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
from feeds import forecast, month, series

from densecast.config import InputError, load_settings, parse_events
from densecast.daemon.engine.methods.plan import check_methods
from densecast.daemon.health import faults_of
from densecast.daemon.ingest.requests import Request

MANUAL = (Path(__file__).parents[3] / "docs" / "guides/extending.md").read_text()
CODE = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)[0]
CHANGED = CODE.replace("losses: np", "errors: np").replace("state.losses", "state.errors")
CHANGED = CHANGED.replace("1e-12", "0.1")
AGENT = """
from densecast.filters import AGENTS
class Walk(AGENTS["random_walk"]): pass
"""
EVENTS = series(9, stream="g/x")


def _using(name, **options):
    table = {name: {"method": "mine:InverseLoss", **options}} if name else {}
    return {"combiners": ["equal_pool", *table], "combiner": table}


@pytest.fixture
def install(monkeypatch):
    def write(code):
        monkeypatch.setitem(sys.modules, "mine", module := code and ModuleType("mine"))
        if code:
            exec(code, module.__dict__)

    return write


def _pooled(rig):
    return [row[:4] + row[5:] for row in rig.finals("combiner = 'equal_pool'")]


@pytest.mark.parametrize("ending", ["stopped", "killed", "with a backlog"])
@pytest.mark.parametrize(
    ("code", "name"),
    [(None, None), (CHANGED, "second"), (CHANGED.replace("memory", "recall"), "mine")],
    ids=["removed", "renamed", "other options"],
)
def test_the_group_carries_on_without_the_old_code(make_rig, install, code, name, ending):
    install(CODE)
    rig, twin = make_rig(**_using("mine")), make_rig(**_using(None))
    rig.post(*EVENTS[:9], forecast("a", month(0), stream="g/y"), forecast("a", 1, stream="h"))
    rig.restart()
    rig.post(*EVENTS[9:14])
    rig.post(*EVENTS[14:18])
    if ending == "with a backlog":
        rig.admission.admit([Request(parse_events(EVENTS[18:22]))], rig.now)
    else:
        rig.post(*EVENTS[18:22])
    issued = rig.rows("FROM forecasts ORDER BY id")
    rig.close(checkpoint=ending == "stopped")
    install(code)
    rig._open(_using(name, recall=0.9) if name == "mine" else _using(name))
    assert rig.errors == {}
    rig.post(*EVENTS[22:30])
    rig.restart(checkpoint=False)
    rig.post(*EVENTS[30:])
    twin.post(*EVENTS)
    assert (rig.errors, rig.problems()) == ({}, [])
    assert _pooled(rig)[:9] == _pooled(twin)
    assert rig.rows("FROM forecasts ORDER BY id")[: len(issued)] == issued
    assert rig.one("SELECT count(*) = count(DISTINCT (stream, version)) FROM forecasts")
    latest = rig.column("SELECT combiner FROM latest_forecasts WHERE stream = 'g/x' ORDER BY 1")
    assert latest == _using(name)["combiners"]
    assert faults_of(rig.engine.progress["g/x"].summary) == []


def test_an_agent_can_be_removed_with_its_module(make_rig, install):
    install(AGENT)
    rig = make_rig(**_using(None), agents=["walk"], agent={"walk": {"method": "mine:Walk"}})
    rig.post(*EVENTS[:24])
    install(None)
    rig.restart(agents=[], agent={})
    rig.post(*EVENTS[24:])
    assert (rig.errors, rig.problems()) == ({}, [])
    assert len(rig.finals()) == 9


def test_new_code_under_the_old_name_starts_afresh_and_says_so(make_rig, install):
    install(CODE)
    rig = make_rig(**_using("mine"))
    rig.post(*EVENTS[:16])
    install(CHANGED)
    rig.restart()
    rig.post(*EVENTS[16:])
    assert (rig.errors, len(rig.finals())) == ({}, 18)
    [fault] = faults_of(rig.engine.progress["g/x"].summary)
    assert "give it a new name" in fault
    rig.restart(**_using("second"))
    assert (faults_of(rig.engine.progress["g/x"].summary), rig.problems()) == ([], [])


def test_a_baseline_spares_other_groups_and_hides_no_damage(make_rig, install):
    install(CODE)
    rig = make_rig(**_using(None), stream={"g/*": _using("mine")})
    rig.post(*EVENTS[:8], *series(2))
    rig.restart(stream={"g/*": _using("second")})
    assert (rig.column("SELECT stream FROM raw.baselines"), rig.problems()) == (["g/x"], [])
    rig.rows("UPDATE raw.forecasts SET mean = 9 WHERE combiner = 'mine'")
    rig.restart(stream={})
    assert ["checksum" in problem for problem in rig.problems()] == [True]


def test_a_module_that_fails_is_named(tmp_path, monkeypatch):
    (tmp_path / "unfinished.py").write_text("def (")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"cannot import unfinished:A.*SyntaxError"):
        check_methods(load_settings(None, {}, combiner={"a": {"method": "unfinished:A"}}))
