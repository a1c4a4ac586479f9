"""New settings in the log: what they rebuild, and whether a user or a release has changed it."""

import json
from pathlib import Path

import pytest

from densecast.config.settings import StreamSettings
from densecast.daemon.engine.methods.plan import spell_out
from densecast.daemon.engine.methods.settings_changes import SettingsChange, change_between

RELEASED = Path(__file__).with_name("released_settings.json")  # every method, by commit 19d2fcf


def spelled(**given):
    return spell_out(StreamSettings(combiners=["auto", "bma"], agents=["dlm"], **given))


def as_logged_earlier(role, name, without=(), **options):
    old = spelled().model_dump()
    old[role][name] = {k: v for k, v in (old[role][name] | options).items() if k not in without}
    return StreamSettings.model_validate(old)


@pytest.mark.parametrize(("role", "name"), [("combiner", "bma"), ("agent", "dlm")])
def test_an_option_that_a_release_adds_rebuilds_nothing(role, name):
    assert change_between(as_logged_earlier(role, name, ["window"]), spelled()) == SettingsChange(
        []
    )


def test_a_new_revision_with_new_defaults_is_an_upgrade():
    old = as_logged_earlier("combiner", "auto", ["revision"], window=7)
    assert change_between(old, spelled()) == SettingsChange(["auto"], is_upgrade=True)


def test_an_option_that_the_user_changes_at_the_same_time_is_no_upgrade():
    old = as_logged_earlier("combiner", "auto", ["revision"])
    assert change_between(old, spelled(combiner={"auto": {"window": 7}})) == SettingsChange(
        ["auto"]
    )
    assert change_between(old, spelled(combiner={"bma": {"window": 7}})) == SettingsChange(
        ["auto", "bma"]
    )


@pytest.mark.parametrize("logged", json.loads(RELEASED.read_text()), ids=["one", "several"])
def test_the_defaults_that_the_release_logged_are_upgraded(logged):
    old = StreamSettings.model_validate(logged)
    new = spell_out(old.model_copy(update={"combiner": {}, "agent": {}}))
    revised = ["auto", "bps", "ims", "ssm", "tvw", "vecm", "vecm_ms", "vecm_ms_mu"]
    assert change_between(old, new) == SettingsChange(revised, is_upgrade=True)


def test_going_back_to_a_default_is_no_upgrade():
    assert change_between(spelled(combiner={"auto": {"window": 7}}), spelled()) == SettingsChange(
        ["auto"]
    )
