import json

import mcalinn
import numpy as np
import pandas as pd
import pytest

from densecast.filters import JointCase, JointStudentT

pytestmark = pytest.mark.slow

VARIABLES = mcalinn.VARIABLES


def _write_agents(folder):
    """Six autoregressions of unit noise, and "authors" who forecast them with twice the MSFE."""
    rng, months = np.random.default_rng(0), pd.period_range("1985-01", "2015-12", freq="M")
    y = rng.normal(size=(len(months), 6))
    for t in range(1, len(y)):
        y[t] += 0.9 * y[t - 1]
    (folder / "us-macro-agents").mkdir()
    pd.DataFrame(y, months, VARIABLES).to_csv(folder / mcalinn.HISTORY)
    shape = {"variables": VARIABLES, "scale_matrix": np.eye(6).tolist(), "df": 14}
    events = [
        {"type": "forecast", "agent": agent, "period": str(month), "density": shape | {"loc": loc}}
        for agent, _ in mcalinn.AGENTS.values()
        for month, loc in zip(months, (y + np.sqrt(2)).tolist(), strict=True)
    ]
    (folder / mcalinn.AUTHORS).write_text("\n".join(map(json.dumps, events)))
    return folder


@pytest.mark.parametrize("real", [False, True], ids=["simulated", "real"])
def test_the_quick_study_rebuilds_the_agents_and_combines_them(real, request, tmp_path, capsys):
    data = request.getfixturevalue("datasets") if real else _write_agents(tmp_path)
    found = mcalinn.study(data, quick=True)

    ratios = np.array([*found["agents"].values()])
    if real:
        assert ratios == pytest.approx(1, rel=0.05)
    else:
        assert ratios[0] == pytest.approx(found[1]["VAR(1)"][:-1] / 2)
        assert ratios.mean() == pytest.approx(0.5, rel=0.35)  # 3 standard errors of 144 squares
    for horizon in mcalinn.QUICK.horizons:
        assert np.isfinite([row[:-1] for row in found[horizon].values()]).all()
    assert np.mean(found[1]["BPS, defaults"][:-1] / found[1]["Equal pool"][:-1]) < 1.2
    paper = "BPS, paper's priors"
    assert found[12][f"{paper}, with look-ahead"][-1] > found[12][paper][-1]
    assert found[12]["BPS, defaults"][-1] > found[12][paper][-1]
    assert found["leads"][paper][0] == pytest.approx(found[1][paper][-1] - found[1]["VAR(3)"][-1])
    printed = capsys.readouterr().out
    assert f"| BPS, defaults | 0.0130 / {found[1]['BPS, defaults'][0]:.4f} |" in printed


def test_two_years_ahead_the_targets_sum_annual_changes_and_monthly_investment():
    y = np.arange(30.0)[:, None] * np.ones(6)
    assert mcalinn.outcome(y, 29, 1).tolist() == [29] * 6
    assert mcalinn.outcome(y, 29, 24).tolist() == [17 + 29] * 4 + [sum(range(6, 30)), 29]


def test_no_combination_sees_an_outcome_after_its_origin_unless_it_says_so():
    panel = {
        name: JointStudentT(VARIABLES, [x] * 6, np.eye(6), 9) for name, x in [("a", 0), ("b", 1)]
    }
    design = mcalinn.Design(sampler=(("particles", 32), ("sweeps", 2)))

    def means(last):
        """Of period 16 from period 4, when the outcomes after 4 are `last`."""
        outcomes = [0.0] * 5 + [last] * 12
        cases = {t: JointCase(panel, dict.fromkeys(VARIABLES, y)) for t, y in enumerate(outcomes)}
        found = mcalinn.syntheses({1: cases, 12: cases}, range(16, 17), design)[12]
        found |= mcalinn.pools(cases, range(16, 17), 12)
        return pd.Series({name: own[0].marginal("wage").mean for name, own in found.items()})

    moved = means(0.0) != means(1.0)
    assert moved.tolist() == moved.index.str.endswith("look-ahead").tolist()
    assert moved.sum() == 1
