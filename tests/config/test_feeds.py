"""The settings of feeds."""

from pathlib import Path

import pytest

from densecast.config import InputError, load_settings
from densecast.config.feeds import FeedSettings

URL = 'url = "http://127.0.0.1/a.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('every = "1m"', "either a path or a url"),
        (URL + 'path = "in"', "either a path or a url"),
        ('path = ""', "must name a file or folder"),
        ('path = "http://127.0.0.1/a.csv"', "set url"),
        ('url = "in/a.csv"', "set path"),
        (URL + "settle = 1", "settle is only for a feed with a path"),
        (URL + 'every = 1\ncron = "@daily"', "not both"),
        (URL + 'cron = "0 9 * *"', "line 3: .*five fields"),
        (URL + 'cron = "0 24 * * *"', "the hour is '24'"),
        (URL + 'cron = "0 9 * * 5-1"', "the weekday is '5-1'"),
        (URL + 'cron = "0 9 * 1-sun *"', "the month is '1-sun'"),
        (URL + 'cron = "0 9 30 2 *"', "never comes"),
        (URL + 'cron = "@daily"\ntimezone = "Paris"', "not a time zone"),
    ],
)
def test_a_bad_feed_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(f"[feed.f]\n{text}")
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "c.toml", {})


def test_only_a_relative_path_starts_from_the_folder(tmp_path):
    paths = [FeedSettings(path=p).starting_from(tmp_path).path for p in ("in", "~/in", "/in")]
    assert paths == [tmp_path / "in", Path.home() / "in", Path("/in")]
