"""The commands, as a user runs them."""

import json
import shutil

import pytest
from feeds import series
from processes import Daemon, densecast

from densecast.store import Database

SCORES = "SELECT stream, period, name, log_score FROM scores ORDER BY ALL"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("input")
    events = series(30, 0, "x") + series(30, 1, "y")
    forecasts = [json.dumps(event) for event in events if "agent" in event]
    rows = [f"{e['stream']},{e['period']},{e['value']}" for e in events if "value" in e]
    (folder / "forecasts.jsonl").write_text("\n".join(forecasts))
    (folder / "observations.csv").write_text("\n".join(["stream,period,value", *rows]))
    return folder


@pytest.fixture(scope="module")
def backtested(files, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    return out, densecast(
        "backtest", files, "--out", out, "--benchmarks", "c", "--start", "2001-01"
    )


def _query(folder, sql):
    return json.loads(densecast("query", sql, "--data", folder, "--format", "json").stdout)


def test_a_backtest_ends_with_a_leaderboard(backtested):
    out, done = backtested
    assert done.returncode == 0
    board = {line.split()[0]: line.split()[1:3] for line in done.stdout.splitlines()[-5:]}
    assert (board["bps"], board["c"]) == (["combiner", "36"], ["benchmark", "36"])
    assert densecast("verify", "--data", out).returncode == 0


@pytest.mark.parametrize("limit", ["6000", "16000000"])
@pytest.mark.slow
def test_files_sent_to_a_daemon_score_as_in_a_backtest(files, backtested, tmp_path, limit):
    variables = {"DENSECAST_TOKEN": "secret", "DENSECAST_MAX_BODY_BYTES": limit}
    with Daemon(tmp_path / "data", "--benchmarks", "c", **variables) as daemon:
        refused = densecast("send", files, "--url", daemon.url)
        assert (refused.returncode, "token" in refused.stderr) == (1, True)
        sent = [densecast("send", files, "--url", daemon.url, **variables).stdout for _ in "12"]
        assert sent == [
            "240 events accepted, 0 duplicates\n",
            "0 events accepted, 240 duplicates\n",
        ]
        (tmp_path / "bad.csv").write_text("stream,period,value\nx,2001-01,1\nx,2001Q1,1\n")
        bad = densecast("send", tmp_path / "bad.csv", "--url", daemon.url, **variables)
        assert (bad.returncode, "bad.csv line 3: period 2001Q1" in bad.stderr) == (2, True)
        assert daemon.stop() == 0
    assert _query(tmp_path / "data", SCORES) == _query(backtested[0], SCORES)
    gone = densecast("send", files, "--url", daemon.url)
    assert (gone.returncode, "cannot reach" in gone.stderr) == (1, True)


@pytest.mark.slow
def test_send_names_a_new_stream_and_a_horizon_that_the_other_agents_lack(tmp_path):
    def sent(row):
        (tmp_path / "x.csv").write_text(f"stream,agent,period,horizon,value\n{row}")
        return densecast("send", tmp_path / "x.csv", "--url", daemon.url).stderr

    with Daemon(tmp_path / "data", "--combiners", "equal_pool") as daemon:
        assert sent("gdp,model,2026Q4,0,1") == sent("gdp,desk,2026Q4,0,1") == ""
        warned = sent("gdp,desk,2026Q4,1,1\ngpd,desk,2026Q4,0,1")
    assert "'gdp' had forecasts only at horizon(s) 0, so those at 1 are not combined" in warned
    assert "new stream(s): 'gpd'" in warned


@pytest.mark.slow
def test_a_config_in_the_folder_that_was_not_named_is_pointed_out(tmp_path):
    (tmp_path / "densecast.toml").write_text("seed = 1")
    (tmp_path / "x.csv").write_text("stream,agent,period,value\ngdp,a,2026Q4,1")
    forgotten = densecast("check", "x.csv", cwd=tmp_path)
    assert "give --config densecast.toml" in forgotten.stderr
    assert densecast("check", "x.csv", "densecast.toml", cwd=tmp_path).stderr == ""


def test_a_sheet_of_forecasters_meets_a_download_once_the_warning_is_followed(tmp_path):
    (tmp_path / "ours.csv").write_text("quarter,staff,bridge\n2024Q1,1,2\n2024Q2,2,4\n")
    (tmp_path / "fred.csv").write_text("observation_date,A191RL\n2024-01-01,1.6\n")
    command = "backtest", "ours.csv", "fred.csv", "--out", "out", "--combiners", "equal_pool"
    assert "and no forecasts. If the files" in densecast(*command, cwd=tmp_path).stderr
    done = densecast(*command, "--single-stream", "gdp", cwd=tmp_path)
    assert (done.returncode, "warning" in done.stderr) == (0, False)
    latest = _query(tmp_path / "out", "SELECT stream, period, mean FROM latest_forecasts")
    assert latest == [{"stream": "gdp", "period": "2024Q2", "mean": 3}]


def test_query_prints_each_format_from_a_folder_that_has_moved(backtested, tmp_path):
    moved = shutil.copytree(backtested[0], tmp_path / "moved")
    sql = """
        SELECT stream, period_start, '[b]' AS text, 'nan'::DOUBLE AS nan,
            '2020-01-01 01:00+01'::TIMESTAMPTZ AS zoned FROM observations ORDER BY ALL LIMIT 1
    """
    row = ["x", "2000-01-01T00:00:00Z", "[b]", None, "2020-01-01T00:00:00Z"]
    assert list(_query(moved, sql)[0].values()) == row
    csv = densecast("query", sql, "--format", "csv", DENSECAST_DATA=str(moved)).stdout
    assert csv.splitlines() == [
        "stream,period_start,text,nan,zoned",
        ",".join(v or "" for v in row),
    ]
    assert "[b]" in densecast("query", sql, "--data", moved).stdout
    wrong = densecast("query", "SELECT nonsense FROM scores", "--data", moved)
    assert (wrong.returncode, "nonsense" in wrong.stderr) == (2, True)


def test_verify_fails_on_a_store_whose_results_were_changed(backtested, tmp_path):
    copy = shutil.copytree(backtested[0], tmp_path / "copy")
    with Database(copy) as store:
        store.execute("UPDATE raw.score_sets SET crps = [0 FOR x IN crps] WHERE stream = 'y'")
    done = densecast("verify", "--data", copy)
    assert (done.returncode, "stream 'y' does not agree" in done.stderr) == (1, True)


def test_check_counts_good_input(files, tmp_path):
    (tmp_path / "good.toml").write_text('combiners = ["slow"]\n[combiner.slow]\nmethod = "bps"\n')
    done = densecast("check", files, tmp_path / "good.toml")
    assert done.returncode == 0
    assert "180 forecasts and 60 observations in 2 streams" in done.stdout


def test_check_shows_how_it_read_a_file(tmp_path):
    (tmp_path / "v.csv").write_text("date,GDP_20210429,GDP_20210527\n2021Q1,101,101.2")
    (tmp_path / "f.csv").write_text("series,date,p10,p90\nGDP,2021Q2,99,104")
    assert densecast("check", tmp_path).stdout.splitlines()[:7] == [
        "f.csv: quantiles or intervals as columns",
        "  1 forecast(s) of 'GDP', by 'f'",
        "    'f' forecast 'GDP' for 2021Q2 at horizon 1: 2 quantiles, from 99 at 10% to 104 at 90%",
        "v.csv: a matrix with a column for each vintage",
        "  2 observation(s) of 'GDP'",
        "    'GDP' for 2021Q1 was 101, as known on 2021-04-29",
        "    'GDP' for 2021Q1 was 101.2, as known on 2021-05-27",
    ]


@pytest.mark.parametrize(
    ("arguments", "text", "words"),
    [
        ("check f.csv", "stream,agent,period,mean,sd\ns,a,1,0,-0.3\n", "f.csv line 2: sd is -0.3"),
        (
            "check f.toml",
            "seed = 1\n[combiner.bps]\nparticles = 3\n",
            "f.toml line 3: for combiner bps, particles is 3",
        ),
        (
            "run --config f.toml",
            'port = 0\ncombiners = ["best"]\n',
            "f.toml line 2: there is no combiner called 'best'",
        ),
        ("backtest f.csv --out o --agents oracle", "", "no agent called 'oracle'"),
        ("backtest f.csv --out o --start soon", "", "'soon' is not a period"),
        ("backtest missing.csv --out o", "", "missing.csv"),
        (
            "backtest f.csv --out o --streams t*",
            "stream,period,value\ns,1,1\n",
            "no stream matches",
        ),
        ("query --data . SELECT", "", "there is no forecasts.duckdb"),
        ("verify --data .", "", "there is no store"),
        ("check", "", "name a config file"),
    ],
)
def test_bad_input_exits_2_and_names_its_cause(tmp_path, arguments, text, words):
    for name in ("f.csv", "f.toml"):
        (tmp_path / name).write_text(text)
    done = densecast(*arguments.split(), cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr


def test_send_names_each_stray_with_its_line(tmp_path):
    rows = "x,2001-01,1,2001-02-01\nx,2001-02,1,2062-03-01\n"
    (tmp_path / "x.csv").write_text(f"stream,period,value,as_of\n{rows}")
    with Daemon(tmp_path / "data", "--combiners", "equal_pool") as daemon:
        done = densecast("send", "x.csv", "--url", daemon.url, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "2 events accepted, 0 duplicates\n")
    assert "x.csv line 3: as_of 2062-03-01 of the observation of 2001-02 is in the" in done.stderr
