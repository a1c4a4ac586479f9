"""The examples in the docstrings of the packages that read input."""

import doctest

import pytest

from densecast import config
from densecast.daemon import readers


@pytest.mark.parametrize("package", [config, readers])
def test_a_packages_example_gives_what_it_shows(package):
    failed, attempted = doctest.testmod(package)
    assert attempted
    assert not failed
