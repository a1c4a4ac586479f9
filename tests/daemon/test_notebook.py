"""What an analyst in a notebook is told."""

import re

import numpy as np
import pandas as pd
import pytest

from densecast import Client, InputError, backtest
from densecast.daemon.dashboard import report

SAID = pd.DataFrame({"stream": "gdp", "agent": "a", "period": ["2026Q3", "2026Q4"], "value": 1.0})
SEEN = pd.DataFrame({"stream": ["gdp"], "period": "2026Q3", "value": 0.5})


def replay(seen=SEEN, **settings):
    return backtest(SAID, seen, combiners=["equal_pool"], **settings)


@pytest.fixture(scope="module")
def result():
    return replay()


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"seen": SEEN.assign(stream="GDP")}, "observations of 'GDP', and forecasts of 'gdp'"),
        ({"benchmarks": ["A"]}, "no agent is called 'A'"),
        ({"stream": {"GDP": {"lower": 0}}}, r'\[stream."GDP"\] matches no stream'),
        ({"tables": {"transform_codes": {"gdp": 1, "cpl": 5}}}, "transform_codes names 'cpl'"),
    ],
)
def test_a_name_that_matches_nothing_is_pointed_out(given, warning):
    with pytest.warns(UserWarning, match=warning):
        replay(**given)


def test_settings_of_streams_that_were_left_out_on_purpose_draw_no_warning(recwarn):
    both = pd.concat([SEEN, SEEN.assign(stream="cpi")])
    replay(both, streams="gdp", stream={"cpi": {"lower": 0}}, benchmarks=[])
    assert not recwarn


def test_a_result_shows_its_leaderboard_and_not_every_table(result):
    shown = repr(result)
    assert result.leaderboard.to_string() in shown
    assert len(shown.splitlines()) < 10


def test_a_bound_may_be_a_single_precision_number(result):
    assert result.probability("gdp", below=np.float32(2))["probability"].tolist() == [1]


def test_a_misspelt_stream_is_told_the_nearest_name(result):
    with pytest.raises(InputError, match="did you mean 'gdp'"):
        result.paths("GDP")


def test_a_client_says_how_to_send_a_table():
    with Client("http://127.0.0.1:8764") as client, pytest.raises(InputError, match="read_frame"):
        client.send(SAID)


def test_a_report_charts_what_is_forecast_before_its_predictors(tmp_path):
    replay(pd.concat([SEEN, SEEN.assign(stream="claims")]), out=tmp_path)
    assert re.search(r'"streams": ?\[\["(\w+)"', report.build(tmp_path, None, 1).html)[1] == "gdp"
