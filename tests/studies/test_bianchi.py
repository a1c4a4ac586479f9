import bianchi
import numpy as np
import pandas as pd
import pytest
from bianchi_strategies import DEFAULTS, PAPER, Exercise

from densecast.daemon import backtest

pytestmark = pytest.mark.slow

EQUITY = "D12 E12 b/m tbl AAA BAA lty ntis Rfree infl ltr corpr svar CRSP_SPvw"


def _write_tables(folder):
    """Prices with persistent inflation, and returns that nothing predicts."""
    rng, months = np.random.default_rng(0), pd.date_range("1998-01", "2015-12", freq="MS")
    groups = dict.fromkeys(bianchi.INDICES.values(), "Prices")
    groups |= dict.fromkeys(["S&P 500", "VXOCLSx"], "Stock Market")
    growth = 0.002 * rng.normal(1, 1, (len(months), len(groups)))
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(0)), months.strftime("%m/%d/%Y"), [*groups])
    codes = pd.DataFrame([[6, 6, 6, 5, 1]], ["Transform:"], levels.columns)
    (folder / "fred").mkdir()
    pd.concat([codes, levels]).to_csv(folder / bianchi.FRED_MD, index_label="sasdate")
    pd.Series(groups, name="group").to_csv(folder / bianchi.FRED_GROUPS, index_label="series")
    (folder / bianchi.CORE).parent.mkdir()
    core = pd.Series(100 * growth[:, :3].mean(axis=1), months.strftime("%Y-%m"), name="inflation")
    core.rolling(12).sum().to_csv(folder / bianchi.CORE)
    equity = pd.DataFrame(rng.uniform(0.001, 0.1, (len(months), 14)), columns=EQUITY.split())
    equity = equity.assign(yyyymm=months.strftime("%Y%m"), Index=1.0)
    equity.to_csv(folder / bianchi.EQUITY, sep=";", decimal=",", index=False, lineterminator="\r")
    return folder


@pytest.mark.parametrize("real", [False, True], ids=["simulated", "real"])
def test_the_quick_study_runs_every_exercise(real, request, tmp_path, capsys):
    data = request.getfixturevalue("datasets") if real else _write_tables(tmp_path)
    found = bianchi.study(data, quick=True)

    del found["readings"]["Paper"]
    assert len(found) == 10
    for table in found.values():
        assert np.isfinite([*table.values()]).all()
    informed, blind = found["simulation"]["z1 and z2"]
    assert informed == pytest.approx(np.hypot(0.05, 0.01), rel=0.35)  # 3 standard errors
    assert blind == pytest.approx(found["simulation"]["Spread of y"][0], rel=0.15)
    inflation = found["inflation, defaults"]
    assert inflation["Synthesis"][0] < 2 * inflation["No change"][0]
    # Eleven months of a year-on-year return are known already.
    assert found["Year-on-year returns, with defaults"]["Synthesis"][0] < 0.8
    assert found["Monthly returns, with defaults"]["Synthesis"][0] > 0.8
    assert f"| Synthesis | 0.205 / {inflation['Synthesis'][0]:.3f} |" in capsys.readouterr().out


@pytest.mark.parametrize("options", [PAPER, DEFAULTS], ids=["paper", "defaults"])
def test_no_strategy_sees_data_after_its_origin(options):
    past = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["y", "a", "b"])

    def means(changed_from):
        table = past.add(past.index >= changed_from, axis=0)
        exercise = Exercise(table.y, table[["a", "b"]], 15, range(29, 30), options, horizon=3)
        found = exercise.strategies({"a": ["a"], "b": ["b"]})
        return np.array([each[29].mean for each in found.values()])

    unchanged = means(30)
    assert (means(27) == unchanged).all()
    assert (means(26) != unchanged).all()


def test_the_transform_codes_are_those_of_the_readers():
    x = np.random.default_rng(0).uniform(1, 2, 6)
    codes = {f"code{code}": code for code in range(1, 8)}
    table = pd.DataFrame({"date": [f"2000-0{m}" for m in range(1, 7)]} | dict.fromkeys(codes, x))
    read = backtest(table, tables={"transform_codes": codes}, combiners="equal_pool").observations
    for name, code in codes.items():
        ours = bianchi.transform(table[name], code).dropna()
        assert ours.tolist() == pytest.approx(read[read.stream == name].value.tolist())
