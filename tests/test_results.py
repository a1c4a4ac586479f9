"""The manual's figures on real forecasts, as the benchmarks measure them."""

import flusight
import nowcast
import pytest
from processes import densecast

pytestmark = pytest.mark.slow


def test_auto_beats_the_flusight_ensemble_by_the_stated_margin(datasets, tmp_path):
    """Each figure of docs/methods/results.md is held to one unit in its last digit."""
    hub = datasets / "flusight"
    chosen = "--benchmarks", "FluSight-ensemble", "--combiners", "auto"
    done = densecast("backtest", hub, "--out", tmp_path, *chosen)
    assert done.returncode == 0, done.stderr
    both_seasons = flusight.accuracy(str(hub), tmp_path).iloc[-1]
    assert both_seasons.tasks == both_seasons.answered == 11_850
    assert both_seasons.wis_ratio == pytest.approx(0.922, abs=0.001)
    assert both_seasons.coverage == pytest.approx(0.896, abs=0.001)
    assert both_seasons.their_coverage == pytest.approx(0.828, abs=0.001)


def test_auto_nowcasts_gdp_as_well_as_the_peer_in_each_month(datasets, tmp_path):
    table = nowcast.accuracy(datasets / "real-time-us", tmp_path)
    ours, theirs = table.loc["auto"], table.loc["peer"]
    assert ours.nowcasts.tolist() == [52, 52, 52]
    assert (ours.rmse <= theirs.rmse).all()
    assert ours.coverage.between(0.82, 0.97).all()
