"""Real files as they were downloaded, beside what pandas and the csv module read in them."""

import csv
import io
import json
import re
import zipfile

import pandas as pd
import pytest
from saved_tables import observations, vintages

from densecast.daemon import backtest
from densecast.daemon.readers import read_paths
from densecast.filters.densities import Histogram

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(header|style):UserWarning")]


@pytest.fixture(scope="module")
def folder(datasets):
    return datasets / "as-downloaded"


@pytest.fixture(scope="module")
def rounds(folder):
    """The ECB's rounds, with nothing but their tables of GDP."""
    with zipfile.ZipFile(folder / "SPF_individual_forecasts.zip") as archive:
        texts = {name[:6]: archive.read(name).decode() for name in archive.namelist()}
    parts = {name: text.split("REAL GDP")[1].split("EXPECTED")[0] for name, text in texts.items()}
    return {
        name: [*csv.DictReader(io.StringIO(text.split("\n", 1)[1]))] for name, text in parts.items()
    }


def test_philadelphia_matrix_can_be_rebuilt_from_its_vintages(folder):
    table = pd.read_excel(folder / "ROUTPUTQvQd.xlsx", index_col=0)
    found = pd.DataFrame(vintages(read_paths([folder / "ROUTPUTQvQd.xlsx"])))
    days = pd.date_range("1965-11-01", periods=table.shape[1], freq="3MS") + pd.Timedelta(days=14)
    rebuilt = found.pivot(index=1, columns=2, values=3).reindex(columns=days.strftime("%Y-%m-%d"))
    rebuilt = rebuilt.ffill(axis=1).loc[table.index].to_numpy()
    assert (set(found[0]), table.notna().sum().sum() > 40_000) == ({"ROUTPUT"}, True)
    assert (rebuilt == table.to_numpy())[table.notna()].all()


def test_alfred_workbook_is_one_vintage(folder):
    table = pd.read_excel(folder / "GDPC1_2.xls").dropna()
    expected = [("GDPC1", str(day.date()), "1996-02-23", x) for day, x in table.to_numpy()]
    assert vintages(read_paths([folder / "GDPC1_2.xls"])) == expected


def test_new_york_snapshots_are_vintages(folder):
    expected = {
        (stream, str(day.date()), path.stem, value)
        for path in (folder / "ny-fed").iterdir()
        for (day, stream), value in pd.read_excel(path, index_col=0).stack().dropna().items()
    }
    assert set(vintages(read_paths([folder / "ny-fed"]))) == expected


@pytest.mark.parametrize(
    ("name", "stream"), [("mean_RGDP_level.xlsx", "RGDP"), ("Individual_CPI.xlsx", "CPI")]
)
def test_philadelphia_survey_has_every_answer(folder, name, stream):
    expected = {}
    for row in pd.read_excel(folder / name).to_dict("records"):
        now, agent = pd.Period(f"{row['YEAR']}Q{row['QUARTER']}"), str(row.get("ID", "mean"))
        for step, suffix in enumerate("123456", -1):
            expected[stream, agent, str(now + step), step, now] = row[stream + suffix]
        for step, suffix in enumerate("ABCD"):
            key = f"{stream} annual", agent, str(now.year + step), step, now
            expected[key] = row.get(stream + suffix)
    assert {
        (
            e.stream,
            e.agent,
            e.period,
            e.horizon,
            pd.Period(e.issued_at.date(), "Q"),
        ): e.density.value
        for e in read_paths([folder / name]).events
    } == {key: value for key, value in expected.items() if pd.notna(value)}


def test_euro_area_growth_is_read_past_its_rows_of_remarks(folder):
    table = pd.read_csv(folder / "euro-area-gdp.csv", skiprows=3, header=None, dtype=str)
    expected = [("gdp", period, float(value)) for period, value in table.to_numpy()]
    assert observations(read_paths([folder / "euro-area-gdp.csv"])) == expected


def test_ecb_rounds_agree_with_their_files_and_combine_with_no_config(folder, rounds):
    paths = folder / "SPF_individual_forecasts.zip", folder / "euro-area-gdp.csv"
    result = backtest(*paths, streams="gdp", combiners=["auto"])
    sent = result.agent_forecasts
    sent = {
        (str(pd.Period(row.issued_at, "Q")), row.period, row.agent): json.loads(row.density)
        for row in sent.itertuples()
    }
    for name, rows in rounds.items():
        for row in (row for row in rows if "Q" in row["TARGET_PERIOD"]):
            shares = {
                key: max(float(x or 0), 0) for key, x in row.items() if re.match(r"[FT]N?\d", key)
            }
            key = name, row["TARGET_PERIOD"], row["FCT_SOURCE"]
            if abs(sum(shares.values()) - 100) <= 2:
                density = sent.pop(key)
                high = sum(x for title, x in shares.items() if re.match(r"F([2-9]|10)_", title))
                found = 1 - Histogram(density["edges"], density["probabilities"]).cdf(2.0)
                assert found == pytest.approx(high / sum(shares.values()), abs=1e-9)
            elif row["POINT"]:
                assert sent.pop(key)["value"] == float(row["POINT"])
    assert (sent, result.failed) == ({}, {})
    assert result.final_forecasts.query("period == '2021Q2'")["q95"].max() < 25
    board = result.leaderboard
    assert board["forecasts"].head(20).min() >= 10
    assert board.set_index("name").loc["auto", "relative_crps"] < 1
