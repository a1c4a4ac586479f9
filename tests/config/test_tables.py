import pytest

from densecast.config.errors import InputError
from densecast.config.settings import load_settings


@pytest.fixture
def load(tmp_path):
    def load(*lines):
        (tmp_path / "c.toml").write_text("\n".join(["[tables]", *lines]))
        return load_settings(tmp_path / "c.toml", {}).tables

    return load


def test_one_sheet_needs_no_list(load):
    assert load('sheet = "Q1, final"').sheet == ["Q1, final"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('columns = { agent = "Modell" }', 'write "your name" = "ours"'),
        ('encoding = "windows"', "is not an encoding"),
        ('encoding = "hex"', "is not an encoding"),
        ('date_order = "us"', "'dmy', 'mdy' or 'ymd'"),
        ("transform_codes = { INDPRO = 8 }", "codes from 1 to 7"),
        ("transform_codes = 5", "codes from 1 to 7"),
    ],
)
def test_bad_setting_is_refused_at_its_line(load, line, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        load(line)
