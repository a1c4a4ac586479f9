from datetime import timedelta

import pytest

from densecast.config import InputError, Settings, load_settings


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "densecast.toml"
        path.write_text(text, encoding=encoding)
        return path

    return write


def test_no_file_gives_the_defaults():
    assert load_settings(None, {"DENSECAST_PORT": "", "DENSECAST_OTHER": "1"}) == Settings()


def test_variables_override_the_file_and_flags_override_both(toml):
    path = toml("port = 1\nseed = 1\nthreads = 1")
    variables = {"DENSECAST_PORT": "2", "DENSECAST_SEED": "2"}
    settings = load_settings(path, variables, port=3, seed=None)
    assert (settings.threads, settings.seed, settings.port) == (1, 2, 3)


def test_flags_and_variables_override_a_streams_table_too(toml):
    path = toml('[stream."*"]\nseed = 1\nmin_agents = 2\ncombiners = ["bps"]')
    stream = load_settings(path, {"DENSECAST_SEED": "2"}, combiners="median").for_stream("gdp")
    assert (stream.min_agents, stream.seed, stream.combiners) == (2, 2, ["median"])


def test_matching_patterns_apply_in_order_and_merge_tables(toml):
    path = toml("""
        combiner.bps = {particles = 100, sweeps = 5}
        [stream."flu/*"]
        transform = "sqrt"
        seed = 1
        [stream."flu/US"]
        seed = 2
        combiner.bps.particles = 200
    """)
    settings = load_settings(path, {})
    streams = [settings.for_stream(name) for name in ("gdp", "flu/01", "flu/US")]
    assert [(s.transform, s.seed) for s in streams] == [("none", 0), ("sqrt", 1), ("sqrt", 2)]
    assert [s.combiner["bps"] for s in streams] == [
        {"particles": particles, "sweeps": 5} for particles in (100, 100, 200)
    ]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("combiners", "bps, median,bps", ["bps", "median"]),
        ("horizons", "0,4", [0, 4]),
        ("levels", "0.9,0.1,0.9", [0.1, 0.9]),
        ("lower", "0", 0),
        ("outcome", "2", 2),
        ("infer_counts", "false", False),
        ("max_age", "1.5h", timedelta(minutes=90)),
        ("idle_after", "30", timedelta(seconds=30)),
    ],
)
def test_variables_are_read_from_text(name, text, value):
    assert getattr(load_settings(None, {f"DENSECAST_{name.upper()}": text}), name) == value


def test_token_is_never_shown():
    settings = load_settings(None, {"DENSECAST_TOKEN": "sesame"})
    assert settings.token.get_secret_value() == "sesame"
    assert "sesame" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\nprot = 1", " line 2: prot is not a known field"),
        ("# E.g. port = 1\nport = 70000", " line 2: port is 70000; it must be at most 65535"),
        ("horizons = [-1]\nlevels = [0.5]", " line 1: horizons.0 is -1; it must be at least 0"),
        ('max_age = "0s"', " line 1: max_age: a duration must be above 0"),
        ('max_age = "soon"', " line 1: max_age is 'soon'; it must be a duration"),
        ('outcome = "last"', " line 1: outcome: 'last' must be 'latest', 'first' or a number"),
        ("agents = []\nlower = 2\nupper = 1", ": lower is 2; it must be below upper, 1"),
        ('transform = "log"\nupper = 0', ": upper is 0; under log it must be above 0"),
        ('transform = "logit"\nlower = 5', ": lower is 5; under logit it must be below 1"),
        ('seed = 1\n[stream."a/*"]\nseed = -1', " line 3: for stream 'a/*', seed is -1; it must"),
        ("[stream.a]\nlower = 2\nupper = 1", " line 1: for stream 'a', lower is 2"),
        ("[stream.a]\nport = 1", " line 2: for stream 'a', port is not a known field"),
        ("decimal = ','", " line 1: decimal is not a known field here; put it under [tables]"),
        (
            "[tables]\nagents = []",
            " line 2: tables.agents is not a known field here; put it at the top of the file, or",
        ),
        (
            "[stream.a]\nsheet = 'a'",
            " line 2: for stream 'a', sheet is not a known field here; put it under [tables]",
        ),
        ("horizon = [1]", " line 1: horizon is not a known field; did you mean horizons?"),
        ("stream = 1", " line 1: stream is 1; it must be a table"),
        ("port = ", ": not valid TOML: "),
    ],
)
def test_bad_file_is_refused_by_line_field_and_cause(toml, text, message):
    path = toml(text)
    with pytest.raises(InputError) as caught:
        load_settings(path, {})
    assert str(caught.value).startswith(f"{path}{message}")


def test_bad_variable_or_flag_is_named():
    with pytest.raises(InputError) as caught:
        load_settings(None, {"DENSECAST_PORT": "x"}, min_agents=0)
    assert str(caught.value).splitlines() == [
        "--min-agents: min_agents is 0; it must be at least 1",
        "DENSECAST_PORT: port is 'x'; it must be a whole number",
    ]


def test_unreadable_file_is_an_input_error(toml, tmp_path):
    with pytest.raises(InputError, match=r"missing\.toml: No such file"):
        load_settings(tmp_path / "missing.toml", {})
    with pytest.raises(InputError, match="must be saved as UTF-8"):
        load_settings(toml("port = 1", "utf-16"), {})


def test_byte_order_mark_is_ignored(toml):
    assert load_settings(toml("port = 1", "utf-8-sig"), {}).port == 1


@pytest.mark.parametrize("name", Settings.model_fields)
def test_junk_in_any_setting_is_an_input_error(name):
    with pytest.raises(InputError, match=name):
        load_settings(None, {}, **{name: [[float("nan")]]})
