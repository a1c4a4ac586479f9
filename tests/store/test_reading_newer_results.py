"""The recipes in docs/reference/sql.md, run as they are written while older copies are open."""

import re
from pathlib import Path

import duckdb
import pytest
from feeds import forecast
from rigs import Rig

from densecast.store.publishing import history, published

PAGE = (Path(__file__).parents[2] / "docs" / "reference/sql.md").read_text()
COUNTS = "SELECT (SELECT count(*) FROM agent_forecasts), max(n_agents) FROM latest_forecasts"


def _recipe(language):
    section = PAGE.split("## Seeing newer results\n")[1].split("\n## ")[0]
    [code] = re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)
    return code


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Publishes the forecast of one more agent. The first copy stays open, as a user's might."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(history, "SEAL_ROWS", 1)
    rig = Rig(tmp_path / "densecast-data", combiners="equal_pool")

    def add(agent):
        rig.post(forecast(f"agent {agent}", "2026Q4"))
        published.publish(rig.database)

    add(1)
    with duckdb.connect("densecast-data/forecasts.duckdb", read_only=True):
        yield add
    rig.close()


def test_to_connect_again_is_not_enough(publish):
    publish(2)
    with duckdb.connect("densecast-data/forecasts.duckdb", read_only=True) as again:
        assert again.execute(COUNTS).fetchall() == [(1, 1)]


def test_the_python_recipe_reads_the_newest_copy(publish):
    names = {}
    exec(_recipe("python"), names)
    with names["newest"]() as first:
        for count in (2, 3):
            publish(count)
            with names["newest"]() as reader:
                assert reader.execute(COUNTS).fetchall() == [(count, count)]
        assert first.execute(COUNTS).fetchall() == [(1, 1)]


def test_the_sql_recipe_brings_a_session_up_to_date(publish):
    with duckdb.connect() as session:
        for count in (2, 3):
            publish(count)
            session.execute(_recipe("sql"))
            assert session.execute(COUNTS).fetchall() == [(count, count)]
