"""Streams that are renamed or deleted while a service runs."""

import shutil
import threading

import pytest
import stored_folders
from feeds import forecast, month, observation, series
from guarded import TOKENS
from processes import Daemon, densecast, eventually

from densecast.config import InputError, load_settings, parse_events
from densecast.config.feeds import FeedSettings
from densecast.daemon import Client
from densecast.daemon.engine import batches
from densecast.daemon.engine.state.checkpoint import load_group
from densecast.daemon.engine.state.evidence import Evidence
from densecast.daemon.engine.verify import verify
from densecast.daemon.feeds.feed import Feed
from densecast.daemon.ingest.requests import Decision, Request
from densecast.daemon.service import editing
from densecast.daemon.service.former_names import FormerNames
from densecast.daemon.service.service import Service
from densecast.store import results
from densecast.store.publishing import history, published
from densecast.store.schema.views import VIEWS


class Running:
    def __init__(self, folder, **settings):
        self.folder, self.given = folder, {"combiners": "equal_pool"} | settings
        self.service = None
        self.restart()

    def stop(self):
        if self.service:
            self.service.__exit__()

    def restart(self, **changes):
        self.stop()
        settings = load_settings(None, {}, data=self.folder, **self.given | changes)
        self.service = Service(settings).__enter__()
        self.edit = self.service.editor.edit

    def post(self, *events, history=False):
        receipt = self.service.submit(Request(parse_events(events), history)).result()
        failed = self.service.applied({event["stream"] for event in events}).result()
        self.service.commit()
        return failed or receipt.accepted

    def rows(self, sql):
        self.service.commit()
        return self.service.database.execute(sql)

    def published(self, sql):
        with published.connect(self.folder) as connection:
            return connection.execute(sql).fetchall()

    def views(self, stream, read=None):
        sql = "SELECT * EXCLUDE (stream) FROM {} WHERE stream = '{}' ORDER BY ALL"
        return {view: (read or self.rows)(sql.format(view, stream)) for view in VIEWS}

    def problems(self):
        self.service.commit()
        return [each.problem for each in verify(self.service.database) if each.problem]

    def check_evidence(self, name):
        """A group's checkpoint holds what its streams have given, and no more."""
        self.service.engine.unload(keep=0)
        group, given = load_group(self.service.database, name), Evidence()
        streams = [group[each] for each in self.service.progress() if each.startswith(name)]
        for stream in streams:
            given.pool(stream.evidence)
        [held], [own] = group.evidence.ledgers.values(), given.ledgers.values()
        assert held.sums == pytest.approx(own.sums, abs=1e-9)
        assert group.size == sum(stream.size for stream in streams)

    def means(self, stream):
        sql = f"SELECT mean FROM latest_forecasts WHERE stream = '{stream}' ORDER BY combiner"
        return [mean for (mean,) in self.rows(sql)]


@pytest.fixture
def start(tmp_path):
    made = []

    def make(name="data", **settings):
        made.append(Running(tmp_path / name, **settings))
        return made[-1]

    yield make
    for each in made:
        each.stop()


def _past(*streams):
    """A stream's events depend only on the last letter of its name."""
    return [e for name in streams for e in series(5, ord(name[-1]), name, timed=True)]


def _next(stream):
    return [forecast(agent, month(5), n, stream=stream) for n, agent in enumerate("abc")]


def test_a_deleted_stream_leaves_no_trace_and_its_group_unlearns_it(start, monkeypatch):
    monkeypatch.setattr(history, "SEAL_ROWS", 5)
    daemon = start(combiners="auto")
    daemon.post(*_past("g/x", "g/y", "h"), history=True)
    daemon.post(forecast("a", month(5), stream="g/y", id="once"))
    eventually(lambda: daemon.views("g/y", daemon.published) == daemon.views("g/y"))
    assert daemon.rows("FROM raw.sealed")
    kept, [(last_id,)] = daemon.views("g/x"), daemon.rows("SELECT max(id) FROM forecasts")
    daemon.edit("g/y", None)
    assert daemon.service.progress().keys() == {"g/x", "h"}
    eventually(lambda: not any(daemon.views("g/y", daemon.published).values()))
    assert (daemon.views("g/x", daemon.published), daemon.problems()) == (kept, [])
    daemon.restart()
    daemon.check_evidence("g/")
    daemon.post(*_next("g/x"))
    assert daemon.rows("SELECT id FROM latest_forecasts WHERE stream = 'g/x'")[0][0] > last_id
    assert daemon.post(forecast("a", 7, stream="g/y", id="once")) == 1
    assert (len(daemon.means("g/y")), daemon.problems()) == (1, [])


@pytest.mark.parametrize(
    ("old", "new"), [("g/y", "g/yy"), ("g/y", "h/y"), ("g/y", "y"), ("y", "g/y"), ("y", "yy")]
)
def test_a_renamed_stream_keeps_its_past_and_takes_its_evidence_along(start, monkeypatch, old, new):
    monkeypatch.setattr(history, "SEAL_ROWS", 5)
    daemon = start(combiners="auto")
    daemon.post(*_past("g/x", "h/z", old), history=True)
    eventually(lambda: daemon.views(old, daemon.published) == daemon.views(old))
    before = daemon.views(old)
    daemon.edit(old, new)
    eventually(lambda: daemon.views(new, daemon.published) == before)
    assert not any(daemon.views(old, daemon.published).values())
    daemon.check_evidence("g/")
    daemon.check_evidence("h/")
    assert daemon.post(*_past(new), history=True) == 0
    for stream in ("g/x", "h/z", new):
        assert daemon.post(*_next(stream)) == 3
        assert 0 < daemon.means(stream)[0] < 0.95  # as the agent that says 0 has been the best
    assert daemon.problems() == []
    daemon.restart()
    assert daemon.post(observation(month(1), 0.5, new, as_of="2000-03-06"), history=True) == 1
    assert daemon.post(forecast("a", 1, stream=old)) == 1
    assert (len(daemon.means(old)), daemon.problems()) == (1, [])


def test_a_stream_that_holds_up_its_group_can_be_deleted(start, monkeypatch):
    daemon, place = start(), batches._placed
    daemon.post(*_past("g/x"))
    monkeypatch.setattr(batches, "_placed", lambda s, e: 1 / 0 if s.name == "g/y" else place(s, e))
    assert daemon.post(*_next("g/y"), *_next("g/x")).keys() == {"g/x", "g/y"}
    with pytest.raises(InputError, match="could not be applied"):
        daemon.edit("g/x", "x")
    daemon.edit("g/y", None)
    daemon.service.submit(Decision("g/y", "refit")).result()
    assert daemon.service.applied(["g/x"]).result() == {}
    assert (daemon.means("g/x"), daemon.problems()) == ([pytest.approx(1)], [])
    assert daemon.service.backlog.depth == 0


def test_a_group_that_is_at_work_is_left_alone(start, monkeypatch):
    daemon, place, held, released = start(), batches._placed, threading.Event(), threading.Event()
    monkeypatch.setattr(editing, "_PATIENCE", 0.05)
    monkeypatch.setattr(
        batches, "_placed", lambda *a: held.set() or (released.wait() and place(*a))
    )
    daemon.service.submit(Request(parse_events(_next("s")))).result()
    try:
        held.wait()
        for name in (None, "t"):
            with pytest.raises(editing.BusyError):
                daemon.edit("s", name)
    finally:
        released.set()
    assert daemon.post(forecast("d", month(5), 5)) == 1
    assert daemon.means("s") == [pytest.approx(2)]


@pytest.mark.parametrize("name", [None, "h/y"])
@pytest.mark.parametrize("moment", ["before the commit", "after it"])
def test_a_crash_leaves_an_edit_done_or_not_begun(start, tmp_path, monkeypatch, name, moment):
    """The folder is copied as a kill would leave it, while the edit holds up every writer."""
    monkeypatch.setattr(history, "SEAL_ROWS", 5)
    daemon = start()
    daemon.post(*_past("g/x", "g/y"))
    before, carry_out = daemon.views("g/y"), editing.carry_out
    eventually(lambda: daemon.views("g/y", daemon.published) == before)

    def crash(*_):
        shutil.copytree(daemon.folder, tmp_path / "crashed")
        raise OSError("it fails here")

    with pytest.MonkeyPatch.context() as patch:
        if moment == "after it":
            patch.setattr(editing, "carry_out", lambda *a: crash(carry_out(*a)))
        else:
            patch.setattr(FormerNames, "save", crash)
        with pytest.raises(OSError, match="fails here"):
            daemon.edit("g/y", name)
    names = {"g/x", name if moment == "after it" else "g/y"} - {None}
    for each in (daemon, start("crashed")):
        assert each.service.progress().keys() == names
        eventually(lambda e=each: {*e.published("SELECT stream FROM scores")} == {*zip(names)})
        assert all(each.views(stream) == before for stream in names - {"g/x"})
        assert [each.post(*_next(stream)) for stream in names] == [3] * len(names)
        assert each.problems() == []


def test_an_edit_that_fails_with_the_results_does_not_leave_its_group_paused(start):
    daemon = start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "save_progress", lambda *_: 1 / 0)
        daemon.post(*_next("s"))
        with pytest.raises(ZeroDivisionError):
            daemon.edit("s", None)
    eventually(lambda: daemon.post(forecast("d", month(5), 5)) in (0, 1))
    assert daemon.means("s") == [pytest.approx(2)]


def test_a_new_name_brings_its_settings(start):
    daemon = start(stream={"t": {"combiners": ["median", "equal_pool"]}})
    daemon.post(*_past("s"), *_next("s"))
    daemon.edit("s", "t")
    eventually(lambda: len(daemon.means("t")) == 2)
    assert daemon.problems() == []


def test_a_name_that_cannot_be_had_is_refused(start):
    daemon = start(stream={"p": {"agents": ["dlm"], "predictors": ["x*"]}})
    daemon.post(*(observation(month(0), 1, stream) for stream in "pxs"))
    for stream, name, words in [
        ("nothing", None, "there is no stream"),
        ("s", "x", "already"),
        ("s", " ", "a name needs"),
        ("x", "y", "among the predictors of 'p'"),
        ("s", "x2", "among the predictors of 'p'"),
        ("x", None, "among the predictors of 'p'"),
    ]:
        with pytest.raises(InputError, match=words):
            daemon.edit(stream, name)


def test_a_feed_follows_a_rename_and_brings_a_deleted_stream_back_whole(start, tmp_path):
    daemon, path = start(), tmp_path / "values.csv"
    settings = FeedSettings(path=path, settle=1e-6)
    feed = Feed("f", settings, daemon.service, threading.Event())

    def read(*rows):
        with path.open("a") as file:
            file.writelines(f"{row}\n" for row in rows)
        feed.check()
        feed.check()
        daemon.service.applied("abc").result()
        return daemon.rows(
            "SELECT stream, list(value ORDER BY value) FROM vintages GROUP BY 1 ORDER BY 1"
        )

    read("stream,period,value", "a,2001,1", "b,2001,5")
    daemon.post(observation("2001", 6, "b"))  # a correction, which reading again must not undo
    daemon.edit("a", "c")
    assert read("a,2002,2") == [("b", [5, 6]), ("c", [1, 2])]
    daemon.restart()
    feed = Feed("f", settings, daemon.service, threading.Event())
    assert read("a,2003,3") == [("b", [5, 6]), ("c", [1, 2, 3])]
    daemon.edit("c", None)
    assert read() == [("a", [1, 2, 3]), ("b", [5, 6])]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pruned", "killed"])
def test_streams_of_format_1_can_be_edited(tmp_path, name):
    folder = stored_folders.unpack(name, tmp_path)
    with (
        Daemon(folder, "--config", folder.parent / "config.toml") as daemon,
        Client(daemon.url) as client,
    ):
        versions = [each | {"stream": "h/x"} for each in client.forecasts("g/x")]
        client.delete("g/y")
        client.rename("g/x", "h/x")
        last = max(each["version"] for each in versions)  # its new name's settings issue more
        assert [each for each in client.forecasts("h/x") if each["version"] <= last] == versions
        revised = observation(month(stored_folders.PERIODS - 2), 0.5, "h/x")
        answer = client.send(
            [revised, observation(month(stored_folders.PERIODS), 1, "h/x")], wait=True
        )
        assert (answer["accepted"], answer.get("failed")) == (2, None)
        assert [each for each in client.verify() if each["problem"]] == []
        assert daemon.stop() == 0
    streams = {name for (name,) in stored_folders.read(folder, "SELECT stream FROM scores")}
    assert streams & {"g/x", "g/y", "h/x"} == {"h/x"}


def test_former_names_follow_a_chain_of_renames():
    names = FormerNames({}, {}).after("a", "b").after("b", "c")
    assert names.renamed == {"a": "c", "b": "c"}
    assert names.after("c", "a").renamed == {"b": "a", "c": "a"}
    assert names.after("c", None) == ({}, {"a": 1, "b": 1, "c": 1})


def test_the_commands_need_the_full_token_and_outlast_a_kill(tmp_path):
    tokens = {"DENSECAST_TOKEN": TOKENS["all"], "DENSECAST_WRITE_TOKEN": TOKENS["write"]}
    with (
        Daemon(tmp_path / "data", "--combiners=equal_pool", **tokens) as daemon,
        Client(daemon.url, TOKENS["all"]) as client,
    ):

        def run(*arguments, role="all"):
            return densecast(*arguments, "--url", daemon.url, DENSECAST_TOKEN=TOKENS[role])

        client.send(_next("g/x") + _next("g/y"), wait=True)
        assert len(client.latest("g/y")) == 1  # which is then held in memory
        assert run("delete", "g/y", "--yes", role="write").returncode == 1
        assert run("delete", "g/y").returncode == 1  # as no one confirms it
        assert run("delete", "g/y", "--yes").returncode == 0
        assert run("delete", "g/y", "--yes").returncode == 2
        assert "Its group is 'h/'" in run("rename", "g/x", "h/x").stdout
        assert client.latest("g/y") == []
    with Daemon(daemon.folder, "--combiners=equal_pool") as daemon:
        assert [row["stream"] for row in daemon.get("/v1/forecasts/latest")] == ["h/x"]
        assert [each["problem"] for each in daemon.http.post("/v1/verify").json()] == [None]


def test_a_stream_renamed_within_its_group_goes_back_with_it(start):
    means = []
    for name in ("g/old", "g/y"):
        daemon = start(name[2:], combiners="skill_pool")
        daemon.post(*series(40, 1, "g/x", True), *series(40, 2, "g/old", True), history=True)
        if name != "g/old":
            daemon.edit("g/old", name)
        daemon.post({"type": "withdrawal", "stream": "g/x", "period": month(30)})
        when = {"stream": "g/x", "issued_at": f"{month(40)}-15"}
        daemon.post(*(forecast(agent, month(40), n, **when) for n, agent in enumerate("abc")))
        assert set(daemon.service.progress()) == {"g/x", name}
        means.append(daemon.means("g/x"))
    assert means[0] == pytest.approx(means[1], abs=1e-9)
