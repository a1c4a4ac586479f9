import pytest

from densecast.config import InputError, load_settings


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_another_host_needs_a_token_or_permission(host):
    with pytest.raises(InputError, match="set DENSECAST_TOKEN, or allow that"):
        load_settings(None, {}, host=host).check_exposure()
    for name in ("TOKEN", "READ_TOKEN", "WRITE_TOKEN", "AGENT_TOKENS", "ALLOW_ANONYMOUS"):
        value = {"AGENT_TOKENS": "a=x", "ALLOW_ANONYMOUS": "true"}.get(name, "x")
        load_settings(None, {f"DENSECAST_{name}": value}, host=host).check_exposure()


@pytest.mark.parametrize("host", [None, "127.0.0.2", "::1", "LocalHost"])
def test_loopback_needs_neither(host):
    settings = load_settings(None, {}, host=host)
    settings.check_exposure()
    assert settings.host == (host or "127.0.0.1")


def test_agents_tokens_come_from_a_table_or_a_variable(tmp_path):
    (path := tmp_path / "a.toml").write_text('[agent_tokens]\n"team one" = "sesame=="\nb = "x"')
    variables = {"DENSECAST_AGENT_TOKENS": "team one=sesame==, b=x"}
    for settings in (load_settings(path, {}), load_settings(None, variables)):
        assert settings.agent_tokens["team one"].get_secret_value() == "sesame=="
        assert len(settings.tokens) == 2
        assert "sesame" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("token = 735463", "must be text"),
        ('read_token = ["735463"]', "must be text"),
        ('write_token = "735463\\u0000"', "control characters"),
        ('token = " "', "not empty"),
        ('agent_tokens = ["735463"]', "must be a table"),
        ('agent_tokens = "735463=="', "AGENT=TOKEN"),
        ('agent_tokens = "a=735463,a=x"', "once for each agent"),
        ("agent_tokens.a = 735463", "must be text"),
        ('token = "735463"\nagent_tokens.a = "735463"', "must all differ"),
        ('tokn = "735463"', "not a known field"),
        ('token = "735463', "not valid TOML"),
        ('tls_key = "key.pem"', "tls_cert must be too"),
    ],
)
def test_a_mistake_is_explained_without_showing_the_token(tmp_path, text, cause):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        load_settings(path, {})
    assert "735463" not in str(caught.value).removeprefix(str(path))
