"""The manual's examples run, and its reference names all that the code has."""

import doctest
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from processes import Daemon, densecast, environment, eventually
from typer.main import get_command

from densecast import Client
from densecast.config import Settings, events, load_settings
from densecast.config.feeds import FeedSettings, KafkaSettings, WebhookSettings
from densecast.config.settings import CapacitySettings
from densecast.config.tables import TableSettings
from densecast.daemon.cli import app
from densecast.daemon.engine.methods.plan import check_methods
from densecast.filters import AGENTS, COMBINERS, GROUP_COMBINERS
from densecast.store.schema.views import VIEWS

ROOT = Path(__file__).parents[1]
PAGES = {page.stem: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*/*.md")]}


def _blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def _commands(page):
    lines = "".join(_blocks(page, "sh")).splitlines()
    return [shlex.split(line, True)[1:] for line in lines if line.lstrip().startswith("densecast ")]


def _write_files(page, folder):
    for name, text in re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", PAGES[page], re.DOTALL):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def _unnamed(names, *pages):
    """Return the names that appear in no code span or block on these pages."""
    code = " ".join(re.findall(r"```.*?```|`.*?`", " ".join(map(PAGES.get, pages)), re.DOTALL))
    return set(names) - set(re.findall(r"\w+", code))


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("manual") / "densecast-data") as running:
        yield running


def test_the_tutorial_ends_with_a_live_nowcast(tmp_path):
    _write_files("tutorial", tmp_path)
    *commands, (_, flag, inbox) = _commands("tutorial")
    done = [densecast(*each, cwd=tmp_path) for each in commands]
    assert [(each.returncode, each.stderr) for each in done] == [(0, "")] * 4
    assert "2026-10" in done[2].stdout
    assert "UNRATE" in (tmp_path / "report.html").read_text()
    with Daemon(tmp_path / "data", flag, tmp_path / inbox) as live:
        [row] = eventually(lambda: live.get("/v1/forecasts/latest", combiner="auto"))
    assert row["period"] == "2026-10"
    assert 4.2 < row["mean"] < 4.7


def test_the_readmes_example_gives_a_forecast(daemon):
    [(query, body)] = re.findall(r"curl '[^?]*\?(.*?)' -d '(.*?)'", PAGES["README"], re.DOTALL)
    assert daemon.http.post(f"/v1/events?{query}", content=body).json()["accepted"] == 1
    [command] = [each for each in _commands("README") if each[0] == "query"]
    eventually(lambda: "2026Q4" in densecast(*command, cwd=daemon.folder.parent).stdout)


def test_the_python_examples_run(daemon, tmp_path):
    for page in ("tutorial", "extending"):
        _write_files(page, tmp_path)
    blocks = [*_blocks("notebook", "python"), *_blocks("densities", "python")]
    blocks += [_blocks("extending", "python")[1], "assert result.diagnostics.status.eq('ok').all()"]
    blocks += ['own = result.weights.query(\'combiner == "mine" and agent == "survey"\')']
    blocks += ["assert own['mean'].iloc[-1] > 0.7"]
    script = "\n".join(blocks).replace("http://127.0.0.1:8750", daemon.url)
    options = {"cwd": tmp_path, "env": environment(), "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", script], **options)
    assert done.returncode == 0, done.stderr


def test_the_clients_example_runs(daemon):
    text = Client.__doc__.replace("http://127.0.0.1:8750", daemon.url)
    assert daemon.url in text
    example = doctest.DocTestParser().get_doctest(text, {"Client": Client}, "Client", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 1)


@pytest.mark.parametrize(
    "page", [page for page in sorted(PAGES) if _blocks(page, "toml") or _commands(page)]
)
def test_a_pages_settings_are_valid_and_its_commands_exist(page):
    for block in _blocks(page, "toml"):
        check_methods(load_settings(None, {}, **tomllib.loads(block)))
    commands = get_command(app).commands
    for name, *arguments in _commands(page):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {each for each in arguments if each.startswith("--")} <= flags


def test_every_setting_command_method_and_field_is_named():
    settings = "settings", "access", "limits", "monitoring"
    fields = (
        each.model_fields for each in (events.Forecast, events.Observation, events.Withdrawal)
    )
    assert not _unnamed(Settings.model_fields, *settings)
    assert not _unnamed(FeedSettings.model_fields, "feeds")
    assert not _unnamed(TableSettings.model_fields, "files")
    assert not _unnamed(KafkaSettings.model_fields, "kafka")
    assert not _unnamed(WebhookSettings.model_fields, "webhooks")
    assert not _unnamed(get_command(app).commands, "commands")
    assert not _unnamed(COMBINERS | GROUP_COMBINERS, "combiners")
    assert not _unnamed(AGENTS, "agents")
    assert not _unnamed(set().union(*fields), "events")


def test_the_limits_page_gives_the_true_defaults():
    stated = {}
    for names, default in re.findall(r"^\| (`.*?`) \| ([\d,]+(?: MiB)?)", PAGES["limits"], re.M):
        number = int(default.split()[0].replace(",", "")) * 2 ** (20 * ("MiB" in default))
        stated |= dict.fromkeys(re.findall(r"\w+", names), number)
    assert stated == CapacitySettings().model_dump(exclude={"stall_timeout"})


def test_the_routes_views_and_metrics_are_those_documented(daemon, rig):
    paths = daemon.get("/openapi.json")["paths"]
    served = {f"{verb.upper()} {path}" for path in paths for verb in paths[path]}
    listed = set(re.findall(r"^\| `((?:GET|POST|DELETE) \S+)`", PAGES["http"], re.M))
    assert {each for each in listed ^ served if "/v1/dashboard/" not in each} == {
        "GET /openapi.json"
    }
    columns = {row[0] for view in VIEWS for row in rig.rows(f"DESCRIBE {view}")}
    assert not _unnamed([*VIEWS, *columns], "sql")
    metrics = re.findall(r"# TYPE densecast_(?!process)(\w+)", daemon.http.get("/metrics").text)
    assert len(metrics) > 25
    assert not _unnamed(metrics, "monitoring")
