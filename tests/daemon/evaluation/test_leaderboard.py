import duckdb
import numpy as np
import pandas as pd
import pytest

from densecast.config import InputError
from densecast.daemon.evaluation.ranking import leaderboard, read_leaderboard
from densecast.daemon.evaluation.spans import parse_bound
from densecast.store.schema.views import VIEWS


def scores(*rows):
    """From (name, stream, horizon, loss), with any other columns as a dict after them."""
    usual = {"variable": "value", "period": "2020Q1", "period_start": pd.Timestamp("2020")}
    return pd.DataFrame(
        usual
        | {"name": name, "role": "agent", "stream": stream, "horizon": horizon, "pit": 0.5}
        | {"crps": loss, "wis": loss, "error": loss, "log_score": -loss}
        | dict(*more)
        for name, stream, horizon, loss, *more in rows
    )


def test_agents_that_cover_different_horizons_are_compared_where_they_meet():
    rows = scores(("A", "s", 1, 2.0), *(("B", "s", h, float(h * h)) for h in range(1, 5)))
    board = leaderboard(rows, baseline="A")
    assert list(board.name) == ["B", "A"]
    assert list(board.wis) == [7.5, 2]
    assert [*board.relative_wis, *board.relative_crps] == pytest.approx([0.5, 1, 0.5, 1])


def test_scoring_goes_on_where_the_baseline_skips_a_location():
    here = [("base", "01", 1, 4.0), ("a", "01", 1, 2.0), ("b", "01", 1, 2.0)]
    board = leaderboard(scores(*here, ("a", "02", 1, 1.0), ("b", "02", 1, 22.0)), baseline="base")
    assert dict(zip(board.name, board.forecasts, strict=True)) == {"a": 2, "b": 2, "base": 1}
    skill = np.cbrt([1 / 2 * 3 / 24, 2 * 2, 1 / 2 * 24 / 3])
    assert board.set_index("name").relative_wis[["a", "base", "b"]].tolist() == pytest.approx(
        skill / skill[1]
    )


def test_relative_crps_is_free_of_each_streams_units_and_relative_wis_is_not():
    board = leaderboard(
        scores(("a", "x", 1, 1.0), ("b", "x", 1, 3.0), ("a", "y", 1, 6e6), ("b", "y", 1, 4e6))
    )
    assert list(board.relative_crps) == pytest.approx([(0.5 + 1.2) / 2, (1.5 + 0.8) / 2])
    assert list(board.relative_wis) == pytest.approx([1.2, 0.8])


def test_name_with_a_handful_of_forecasts_comes_last_and_moves_no_other():
    many = [(name, "s", h, loss + h % 3) for h in range(100) for name, loss in (("a", 1), ("b", 2))]
    board = leaderboard(scores(*many, ("lucky", "s", 0, 0.01)))
    assert (list(board.name), list(board.ranked)) == (["a", "b", "lucky"], [True, True, False])
    assert list(board.relative_crps[:2]) == pytest.approx(leaderboard(scores(*many)).relative_crps)


def test_joint_scores_are_kept_apart():
    joint = {"variable": None, "crps": None, "wis": None, "error": None, "pit": None}
    [row] = leaderboard(scores(("a", "s", 1, 1.0), ("a", "s", 1, 5.0, joint))).itertuples()
    assert (row.forecasts, row.log_score, row.joint_log_score, row.coverage) == (1, -1, -5, 1)


@pytest.mark.parametrize(
    ("start", "kept"),
    [
        ("2020-03", "int quarter"),
        ("2020-04", "int"),
        ("2020", "quarter"),
        (9, "int quarter"),
        (11, "quarter"),
    ],
)
def test_start_applies_to_the_periods_that_it_fits(start, kept):
    rows = scores(
        ("quarter", "q", 1, 1.0), ("int", "i", 1, 1.0, {"period": "10", "period_start": None})
    )
    assert sorted(leaderboard(rows, parse_bound("start", start)).name) == kept.split()


def test_no_scores_make_an_empty_board():
    assert leaderboard(scores(("a", "s", 1, 1.0)), parse_bound("start", "2030")).empty


def test_baseline_must_name_one_forecaster():
    rows = scores(("mean", "s", 1, 1.0), ("mean", "s", 1, 2.0, {"role": "combiner"}))
    assert list(leaderboard(rows, baseline="combiner:mean").relative_wis) == pytest.approx([0.5, 1])
    with pytest.raises(InputError, match="write agent:mean or combiner:mean"):
        leaderboard(rows, baseline="mean")
    with pytest.raises(InputError, match="'men' has no scores here; those that do: mean"):
        leaderboard(rows, baseline="men")


@pytest.mark.parametrize("start", [None, "3", "99"])
def test_a_connection_gives_the_leaderboard_that_its_frame_does(start):
    query = """
        CREATE VIEW scores AS SELECT
            's' || n % 2 AS stream, CASE WHEN n % 7 > 0 THEN 'value' END AS variable,
            (n // 12)::VARCHAR AS period, NULL::BIGINT AS period_start,
            n // 6 % 2 - 1 AS horizon,
            'm' || n % 3 AS name, if(n % 3 = 0, 'combiner', 'agent') AS role, sin(n) AS error,
            -n / 9 AS log_score, CASE WHEN n % 5 > 0 THEN 2 + cos(n) END AS crps, n / 50 AS wis,
            n % 11 / 10 AS pit
        FROM range(96) AS numbers(n)
    """
    tasks = """
        CREATE SCHEMA raw; CREATE TABLE raw.score_sets AS
        SELECT stream, variable, period, period_start, horizon, list(name) AS names,
            list(role) AS roles, list(error) AS errors, list(log_score) AS log_scores,
            list(crps) AS crps, list(wis) AS wis, list(pit) AS pits, 0 AS observed
        FROM scores GROUP BY ALL ORDER BY period, stream, variable, horizon
    """
    spread = VIEWS["scores"].partition("FROM (")[0] + "FROM raw.score_sets"  # in the same order
    with duckdb.connect() as connection:
        connection.execute(f"{query}; {tasks}")
        frame = leaderboard(connection.sql(spread).df(), parse_bound("start", start))
        columns = read_leaderboard(connection, parse_bound("start", start))
    assert len(frame) == (0 if start == "99" else 3)
    assert list(columns) == list(frame)
    assert columns == frame.to_dict("list")
