"""A nowcasting desk's work: the guide on made-up snapshots, and the same on real data."""

import io
import re
import shlex
import shutil
from pathlib import Path

import nowcast
import numpy as np
import pandas as pd
import pytest
from economies import economy
from processes import Daemon, densecast, eventually

pytestmark = pytest.mark.slow

GUIDE = (Path(__file__).parents[1] / "docs" / "guides/nowcasting.md").read_text()
[ROUTE] = re.findall(r"curl 'http://127.0.0.1:8750(.*?)'", GUIDE)


def _blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def _levels():
    """Ten years to the end of 2016, in the guide's columns."""
    index, *names, target = _blocks("csv")[0].splitlines()[0].split(",")
    y, x = economy(40, len(names))
    levels = 100 * np.exp(np.cumsum([*x.values()], axis=1).T / 500)
    table = pd.DataFrame(
        levels, pd.date_range("2007-01", periods=120, freq="MS", name=index), names
    )
    table.loc[table.index[2::3], target] = 15_000 * np.exp(np.cumsum(y) / 400)
    return table


def _table(*command, cwd=None):
    done = densecast(*command, "--format", "csv", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def _issued_on(daemon, day):
    """The open quarters, once a snapshot has reached them."""

    def curve():
        rows = daemon.http.get(ROUTE).json()
        return rows if rows and all(row["issued_at"].startswith(day) for row in rows) else None

    return eventually(curve)


def test_the_guide_ends_with_a_nowcast_its_reasons_and_the_years_growth(tmp_path):
    lines = [shlex.split(line) for line in "".join(_blocks("sh")).splitlines()]
    *before, run, explain, growth, recession = (x[1:] for x in lines if x[0] == "densecast")
    (folder := tmp_path / "vintages").mkdir()
    (tmp_path / "densecast.toml").write_text(_blocks("toml")[0])
    newer = _levels()[:-1]
    older = newer.copy()
    older.iloc[-1, 1:] = np.nan
    older.iloc[-2, 1] *= 1.001
    older.to_csv(folder / "2016-12-15.csv")

    done = [densecast(*each, cwd=tmp_path) for each in before]
    assert [(each.returncode, each.stderr.count("warning")) for each in done] == [
        (0, 0),
        (0, 0),
        (0, 1),
    ]
    assert "they were not made in real time" in done[2].stderr  # the one snapshot's past
    assert re.search(r"dfm +agent ", done[1].stdout)

    flags = {flag: tmp_path / path for flag, path in zip(run[1::2], run[2::2], strict=True)}
    with Daemon(flags.pop("--data"), *(x for pair in flags.items() for x in pair)) as daemon:
        old, _ = _issued_on(daemon, "2016-12-15")
        eventually(lambda: daemon.get("/v1/feeds")[0]["files"])
        newer.to_csv(folder / "2016-12-16.csv")
        new, following = _issued_on(daemon, "2016-12-16")
        assert (new["period"], following["period"]) == ("2016Q4", "2017Q1")

        eventually(lambda: "INDPRO" in densecast(*explain, cwd=tmp_path).stdout)
        parts = _table(*explain, cwd=tmp_path)
        assert parts["change"].sum() == pytest.approx(new["mean"] - old["mean"])
        told = parts[parts.kind.isin(["release", "revision"])]
        assert {*zip(told.kind, told.source, told.source_period, strict=True)} == {
            ("revision", "INDPRO", "2016-10"),
            ("release", "INDPRO", "2016-11"),
            ("release", "RSAFS", "2016-11"),
        }
        so_far = np.log(newer["GDPC1"]["2016-09-01"] / newer["GDPC1"]["2015-12-01"])
        year = _table(*growth, cwd=tmp_path).iloc[0]
        assert year["mean"] == pytest.approx(100 * np.expm1(so_far + new["mean"]), abs=0.02)
        assert 0 <= _table(*recession, cwd=tmp_path).probability[0] < 1


def test_the_new_york_feds_snapshots_move_a_live_nowcast(datasets, tmp_path):
    first, *later = sorted((datasets / "as-downloaded" / "ny-fed").iterdir())
    (inbox := tmp_path / "inbox").mkdir()
    (config := tmp_path / "densecast.toml").write_text(
        'combiners = ["auto"]\n' + _blocks("toml")[0]
    )
    data, means = tmp_path / "data", []
    with Daemon(data, "--config", config, "--watch", inbox) as daemon:
        for path in [first, *later[:-1]]:
            shutil.copyfile(path, inbox / path.name)
            means.append(_issued_on(daemon, path.stem)[0]["mean"])
        assert len({*means}) == 4
        assert all(0 < 400 * mean < 4 for mean in means)

        explain = "explain", "GDPC1", "2016Q4", "--since", first.stem, "--data", data
        eventually(lambda: "HSN1F" in densecast(*explain, "--top", "99").stdout)
        parts = _table(*explain).set_index(["kind", "source", "source_period"]).sort_index()
        assert parts["change"].sum() == pytest.approx(means[-1] - means[0])
        starts = parts.loc["release", "HOUST", "2016-11"]  # which fell by a fifth
        assert starts["actual"] == 1090 < starts["expected"]
        assert starts["change"] < 0
        assert ("revision", "GDPC1", "2016Q3") in parts.index

        shutil.copyfile(later[-1], inbox / later[-1].name)
        assert [row["period"] for row in _issued_on(daemon, later[-1].stem)] == ["2017Q1", "2017Q2"]
        assert daemon.stop() == 0
    assert densecast("verify", "--data", data).returncode == 0


def test_the_nowcasts_are_as_accurate_as_the_manual_says(datasets, tmp_path):
    """Each figure of docs/methods/mixed-frequency.md is held to one unit in its last digit."""
    table = nowcast.accuracy(datasets / "real-time-us", tmp_path)
    page = (Path(__file__).parents[1] / "docs" / "methods/mixed-frequency.md").read_text()
    assert (table.nowcasts == 52).all()
    for name in ("auto", "dfm", "bridge", "dlm"):
        [stated] = re.findall(rf"^\| `{name}` \| ([\d., ]+) \|", page, re.MULTILINE)
        assert [*table.rmse[name]] == pytest.approx([*map(float, stated.split(","))], abs=0.011)
        assert table.coverage[name].between(0.82, 0.97).all()
    assert (table.rmse["auto"] < table.rmse["peer"]).all()
