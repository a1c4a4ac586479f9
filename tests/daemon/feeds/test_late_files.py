"""What a watched hub has published is a record, whatever files turn up later."""

import random

import pytest
from hub_files import ROUND, HubFolder, after, outcome, rows

from densecast.daemon.exports.rounds import round_versions
from densecast.daemon.ingest.requests import Request

PLACES = "US", "01"


class Season:
    """A hub that gains a round each week, and a daemon that watches it."""

    def __init__(self, bench, horizons=(0, 1, 2), dated=True):
        self.bench, self.hub, self.horizons = bench, HubFolder(bench.folder), horizons
        self.dated, self.outcomes = dated, []
        bench.start({"combiners": "skill_pool"})

    def submit(self, week, team, hub=None):
        start, rng = after(ROUND, 7 * week), random.Random(f"{week} {team}")
        content = []
        for place, horizon in ((p, h) for p in PLACES for h in self.horizons):
            middle = 50 + week + horizon + rng.gauss(0, 1 + "abc".index(team[0]))
            quantiles = {0.1: middle - 3, 0.5: middle, 0.9: middle + 3}
            content += rows(quantiles, start=start, horizon=horizon, location=place)
        (hub or self.hub).submit(content, team, start)

    def release(self, week):
        """The outcomes that are published three days before a round."""
        day = after(ROUND, 7 * week - 7)
        as_of = after(day, 4) if self.dated else None
        self.outcomes += [outcome(49.5 + week, day, as_of, location=place) for place in PLACES]
        self.hub.write("target-data/time-series.csv", self.outcomes)

    def play(self, weeks, pull=True):
        for week in weeks:
            self.release(week)
            for team in ("a-m", "b-m"):
                self.submit(week, team)
            if pull:
                self.pull()

    def pull(self):
        assert self.bench.settle()["health"] == "ok"
        self.rows("SELECT 1")

    def rows(self, sql):
        service = self.bench.service
        assert service.applied(set(service.admission.setups)).result() == {}
        service.engine.writer.commit()
        return service.database.execute(sql)

    def exports(self, rounds):
        self.rows("SELECT 1")
        found = round_versions(self.bench.service.database.connection, "skill_pool", "all")
        written = (each._replace(number=0) for each in found)  # no file holds a version's number
        return [each for each in written if str(each.round) < after(ROUND, 7 * rounds)]

    def scored_finals(self):
        key = "stream, period, horizon"
        return self.rows(f"FROM final_forecasts SEMI JOIN scores USING ({key}) ORDER BY ALL")

    def lateness(self, team="c-m"):
        sql = f"SELECT DISTINCT horizon, late FROM agent_forecasts WHERE agent = '{team}'"
        return dict(self.rows(sql))


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("horizons", [(0, 1, 2), (-1, 0)])
def test_an_old_rounds_file_is_late_and_changes_nothing(bench, horizons, dated):
    season = Season(bench, horizons, dated)
    season.play(range(7))
    finals, exports = season.scored_finals(), season.exports(7)
    bench.start({"combiners": "skill_pool"})
    season.submit(2, "c-m")
    season.pull()
    assert all(season.lateness()[horizon] for horizon in horizons if horizon >= 0)
    assert season.rows("FROM scores WHERE name = 'c-m'") == []
    assert season.scored_finals() == finals != []
    assert season.exports(7) == exports


def test_a_file_that_is_partly_late_counts_from_now_for_its_open_periods(bench):
    season = Season(bench)
    season.play(range(5))
    finals, exports = season.scored_finals(), season.exports(4)
    season.submit(3, "c-m")
    season.pull()
    assert season.lateness() == {0: True, 1: False, 2: False}
    assert season.scored_finals() == finals
    assert season.exports(4) == exports
    joined = "SELECT DISTINCT horizon, issued_at > '2025-06-01' FROM final_forecasts"
    assert sorted(season.rows(f"{joined} WHERE n_agents = 3")) == [(1, True), (2, True)]


def test_send_teaches_the_past_and_changes_forecasts_only_from_then_on(bench, tmp_path):
    season, elsewhere = Season(bench), HubFolder(tmp_path / "elsewhere")
    season.play(range(7))
    finals, exports = season.scored_finals(), season.exports(6)
    latest = "SELECT quantiles FROM latest_forecasts ORDER BY stream, horizon"
    untaught = season.rows(latest)
    season.submit(2, "c-m", elsewhere)
    bench.service.submit(Request(elsewhere.read().events, history=True)).result()
    assert season.lateness() == {0: False, 1: False, 2: False}
    assert len(season.rows("FROM scores WHERE name = 'c-m'")) == 6
    assert season.scored_finals() == finals
    assert season.exports(6) == exports
    assert season.rows(latest) != untaught


def test_a_first_load_is_history_though_its_outcomes_are_known(bench, tmp_path):
    season, elsewhere = Season(bench), HubFolder(tmp_path / "elsewhere")
    season.hub.submit("not a table\n\0", "a-m", suffix=".parquet")
    bench.settle()  # which loads nothing
    (bench.folder / f"model-output/a-m/{ROUND}-a-m.parquet").unlink()
    season.submit(0, "b-m", elsewhere)
    elsewhere.write("target-data/time-series.csv", [outcome(50.0, ROUND, after(ROUND, 4))])
    bench.service.submit(Request(elsewhere.read().events, history=True)).result()
    season.submit(0, "c-m")
    season.pull()
    assert season.lateness() == {0: False, 1: False, 2: False}


def test_rounds_that_are_pulled_with_their_outcomes_are_punctual(bench):
    season = Season(bench, horizons=(-1, 0, 1))
    season.play(range(2))
    season.play(range(2, 5), pull=False)
    season.pull()
    assert season.lateness("a-m") == {-1: False, 0: False, 1: False}
    assert season.rows("FROM agent_forecasts WHERE late") == []
