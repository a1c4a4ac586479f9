"""Files and folders."""

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths

TABLE = "stream,period,value\na,2015,1\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text=TABLE):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    return write


def test_folder_is_read_in_order_without_hidden_or_foreign_files(tmp_path, write):
    for name in ("b.CSV", "a/z.csv", ".hidden.csv", ".git/x.csv", "README.md"):
        write(name)
    assert read_paths([tmp_path]).sources == ["a/z.csv line 2", "b.CSV line 2"]


def test_file_is_read_once_however_it_is_reached(tmp_path, write):
    path = write("a.csv")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert read_paths([path, tmp_path]).sources == ["a.csv line 2"]


def test_files_with_one_name_are_told_apart_by_path(write):
    paths = [write("y/a.csv"), write("x/a.csv")]
    assert read_paths(paths).sources == [f"{path} line 2" for path in paths]


def test_empty_files_are_noted_when_others_have_events(tmp_path, write):
    write("a.csv"), write("b.jsonl", ""), write("c.csv", "stream,period,value\n")
    assert [problem.source for problem in read_paths([tmp_path]).set_aside] == ["b.jsonl", "c.csv"]


def test_no_events_at_all_is_an_error(tmp_path, write):
    write("README.md")
    with pytest.raises(InputError, match="no forecasts or observations in"):
        read_paths([tmp_path])


def test_one_error_covers_every_path(tmp_path, write):
    paths = [tmp_path / "absent", write("a.pdf"), write("b.csv", TABLE + "a,2016,x")]
    with pytest.raises(InputError) as caught:
        read_paths(paths)
    absent, foreign, bad = map(str, caught.value.problems)
    assert absent == f"{paths[0]}: there is no such file or folder"
    assert foreign.startswith(f"{paths[1]}: this type of file is not read")
    assert bad == "b.csv line 3: value is 'x'; it must be a number"
