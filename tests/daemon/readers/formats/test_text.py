"""Legacy code pages."""

import pytest
from saved_tables import notes, read_saved

from densecast.config.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(name, code_page, title="", **settings):
        text = f"{title}\nstream,period,value\n{name},2015,1\n"
        return read_saved(tmp_path / "data.csv", text.encode(code_page), **settings)

    return read


@pytest.mark.parametrize("name", ["Zürich", "São João", "produção", "prix à la m²", "€ per kWh"])
def test_western_text_is_read_as_windows_1252_with_a_note(read, name):
    found = read(name, "cp1252")
    assert found.events[0].stream == name
    assert "Windows-1252" in notes(found)


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        *[("Москва", "cp1251"), ("北京", "gbk"), ("東京", "shift_jis"), ("서울", "cp949")],
        *[("Wrocław", "cp1250"), ("Zürich", "mac_roman"), ("Zürich", "cp850")],
    ],
)
def test_other_code_pages_need_the_setting(read, name, code_page):
    with pytest.raises(InputError, match=r"line 3: byte .* set encoding"):
        read(name, code_page)
    found = read(name, code_page, encoding=code_page)
    assert (found.events[0].stream, found.set_aside) == (name, [])


def test_code_page_is_not_needed_for_what_is_skipped(read):
    assert read("gdp", "cp1251", title="Данные").events[0].stream == "gdp"


def test_code_page_is_needed_for_the_variables_of_a_joint_forecast(tmp_path):
    text = "stream,agent,period,variable,sample,value\ns,a,1,цены,1,0\ns,a,1,x,1,0"
    with pytest.raises(InputError, match="set encoding"):
        read_saved(tmp_path / "data.csv", text.encode("cp1251"))


def test_setting_leaves_unicode_files_alone(read):
    assert read("Zürich", "utf-8", encoding="cp1251").events[0].stream == "Zürich"


def test_utf8_with_one_stray_byte_is_not_taken_for_windows_1252(tmp_path):
    content = "stream,period,value\nZoë,1,1\n".encode() + "Zoë,2,1".encode("cp1252")
    with pytest.raises(InputError, match="line 3: byte 0xeb is not UTF-8"):
        read_saved(tmp_path / "data.csv", content)
