"""The system's programs that some tests run. `.ci/run` installs them."""

import os
import shutil

import pytest


def program(name):
    """Its path. Without it a test is skipped, but fails in CI."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
