import gc
import sys

import numpy as np
import pandas as pd
import pytest
from feeds import forecast, frames, month

from densecast.config import InputError
from densecast.daemon import backtest
from densecast.daemon.backtesting import parallel, running
from densecast.daemon.engine.state.checkpoint import load_group
from densecast.daemon.engine.verify import verify
from densecast.filters import COMBINERS
from densecast.store import Database
from densecast.store.publishing import published
from densecast.store.schema.tables import TABLES
from densecast.store.schema.views import VIEWS


@pytest.fixture
def pools(monkeypatch):
    """Every backtest is worth sharing out. It lists the kinds of workers that were started."""
    started = []
    monkeypatch.setattr(parallel, "WORTH_PROCESSES", 0)
    for kind in ("processes", "workers"):
        real = getattr(parallel, kind)
        monkeypatch.setattr(parallel, kind, lambda x, k=kind, r=real: started.append(k) or r(x))
    return started


@pytest.mark.slow
def test_backtests_agree_to_the_last_bit_in_one_process_and_in_two(tmp_path, pools):
    contents = []
    for threads in (1, 2):
        backtest(*frames(*"abcde"), out=tmp_path, threads=threads, agents=["dlm"])
        with published.connect(tmp_path) as reader:
            contents.append(
                [reader.execute(f"FROM {view} ORDER BY ALL").fetchall() for view in VIEWS]
            )
    assert pools == ["processes"]
    assert contents[0] == contents[1]
    assert [view for view, rows in zip(VIEWS, contents[0], strict=True) if not rows] == [
        "withdrawals"
    ]


def test_a_small_backtest_starts_no_workers(pools, monkeypatch):
    monkeypatch.setattr(parallel, "WORTH_PROCESSES", 3_600)
    result = backtest(*frames(*"abc", length=3), combiners="median")
    assert (pools, result.scores.stream.nunique()) == ([], 3)


def test_a_method_from_a_notebook_stays_in_its_process(pools, monkeypatch):
    class Mine(COMBINERS["median"]):
        pass

    monkeypatch.setattr(sys.modules["__main__"], "Mine", Mine, raising=False)
    mine = {"mine": {"method": "__main__:Mine"}}
    result = backtest(*frames(*"ab", length=3), combiners="mine", combiner=mine)
    assert (pools, result.failed, len(result.final_forecasts)) == (["workers"], {}, 6)


@pytest.mark.slow
def test_the_leaderboard_starts_where_it_is_told_and_learning_does_not():
    forecasts, observations = frames("us/a", "eu/b", length=60)
    late = backtest(forecasts=forecasts, observations=observations, start="2002", streams="us/*")
    whole = backtest(forecasts, observations)
    pd.testing.assert_frame_equal(
        late.scores, whole.scores.query("stream == 'us/a'").reset_index(drop=True)
    )
    board = late.leaderboard.set_index("name")
    assert set(board.forecasts) == {36}
    assert list(board.index[-2:]) == ["b", "c"]
    assert board.relative_crps[["a", "b", "c"]].mean() == pytest.approx(1)
    scored = late.scores.query(f"name == 'bps' and period >= '{month(24)}'")
    assert board.log_score["bps"] == pytest.approx(scored.log_score.sum())
    assert board.rmse["bps"] == pytest.approx(np.sqrt((scored.error**2).mean()))


def test_a_row_that_does_not_fit_is_named_and_the_last_results_stay(tmp_path):
    forecasts, observations = frames("a", length=3)
    backtest(forecasts, observations, out=tmp_path)
    before = (tmp_path / published.FILE).read_bytes()
    with pytest.raises(InputError, match="observations row 2: value is -1; the log1p"):
        backtest(
            observations=observations.assign(value=[1, -1, 1]), out=tmp_path, transform="log1p"
        )
    assert (tmp_path / published.FILE).read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["forecasts.duckdb", "store.duckdb"]


def test_a_backtest_never_replaces_a_daemons_store(rig):
    rig.post(forecast("a", 1))
    rig.close()
    with pytest.raises(InputError, match="holds a daemon's store"):
        backtest(*frames("a", length=2), out=rig.folder)


@pytest.mark.slow
def test_bps_beats_the_equal_pool_on_the_us_macro_agents(datasets):
    result = backtest(datasets / "us-macro-agents" / "marginals", combiners=["bps"])
    scores = result.scores.query("period >= '2001'")
    bps = scores.query("name == 'bps'")
    average = scores.query("role == 'agent'").groupby(["stream", "period"]).error.mean()
    ratios = (bps.error**2).groupby(bps.stream).mean() / (average**2).groupby("stream").mean()
    finals = result.final_forecasts.query("period >= '2001'").merge(bps, on=["stream", "period"])
    assert len(finals) == 1080
    assert bps.log_score.sum() >= -358
    assert ratios.mean() <= 0.995
    assert 0.86 <= finals.observed.between(finals.q05, finals.q95).mean() <= 0.94


@pytest.mark.slow
def test_joint_bps_matches_the_published_accuracy_on_the_us_macro_agents(datasets):
    """The MSFEs are those of McAlinn et al.'s Table 1."""
    table = {"inflation": 0.0130, "wage": 0.1063, "unemployment": 0.0207}
    table |= {"consumption": 0.3775, "investment": 12.83, "interest_rate": 0.0203}
    result = backtest(datasets / "us-macro-agents" / "joint.jsonl", combiners=["bps"])
    bps = result.scores.query("period >= '2001' and name == 'bps'")
    assert (bps.error**2).groupby(bps.variable).mean().to_dict() == pytest.approx(table, rel=0.03)
    joint = bps.log_score[bps.variable.isna()]
    assert len(joint) == 180
    assert joint.sum() >= -350


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("no_such_module:Mine", "set PYTHONPATH"),
        ("json:Missing", "cannot import json:Missing"),
        ("json:JSONDecoder", "must be a subclass of Combiner"),
        ("densecast.filters:Combiner", "with start, update and predict"),
    ],
)
def test_a_method_of_ones_own_that_cannot_be_used_is_named(path, words):
    with pytest.raises(InputError, match=words):
        backtest(*frames("a", length=2), combiners=["mine"], combiner={"mine": {"method": path}})


def test_a_frame_of_agents_and_a_series_of_outcomes_are_about_a_single_stream():
    quarters = pd.period_range("2020Q1", periods=3, freq="Q")
    agents = pd.DataFrame({"a": [1.0, 2, 3], "b": [3.0, 4, 5]}, quarters)
    given = {"forecasts": agents, "observations": pd.Series([2.5, 3.5], quarters[:2])}
    with pytest.raises(InputError, match='give single_stream="NAME"'):
        backtest(**given)
    with pytest.raises(InputError, match=r"^particles: particles is not a known field"):
        backtest(**given, particles=5)
    result = backtest(**given, single_stream="gdp", combiners=["equal_pool"])
    pooled = result.scores.query("role == 'combiner'")
    assert pooled[["stream", "error"]].to_numpy().tolist() == [["gdp", 0.5]] * 2


def test_a_backtests_folder_has_every_checkpoint_and_publishes_only_results(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_HELD_STREAMS", 2)  # so that most wait in the spool
    result = backtest(*frames(*"abcde", length=3), out=tmp_path, combiners="bma")
    assert {path.name for path in tmp_path.iterdir()} == {"store.duckdb", "forecasts.duckdb"}
    with published.connect(tmp_path) as reader:
        tables = reader.execute("SELECT table_name FROM duckdb_tables()").fetchall()
    assert {name for (name,) in tables} == {*TABLES, "latest", "progress"}
    with Database(tmp_path) as store:
        assert [load_group(store, name)[name].seen.observations for name in "abcde"] == [3] * 5
        assert [verdict.problem for verdict in verify(store)] == [None] * 5
        assert store.execute("SELECT count(*) FROM forecasts") == [(len(result.forecasts),)]


def test_a_backtest_leaves_the_callers_garbage_collection_as_it_was():
    before = gc.get_threshold()
    backtest(*frames("s", length=3), combiners=["equal_pool"])
    assert gc.get_threshold() == before
