"""What the docs and the package's metadata say of the files."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_a_pages_links_and_scripts_exist(page):
    text = page.read_text()
    prose = re.sub(r"```.*?```|`.*?`", "", text, flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    for path in re.findall(r"\b(?:benchmarks|tests)/[\w/]+(?:\.py)?", text):
        assert (ROOT / path).exists()


def test_every_package_goes_into_the_wheel():
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {ROOT / folder: package for package, folder in setup["package-dir"].items()}
    found = {
        folders.get(module.parent) or ".".join([package, *module.parent.relative_to(folder).parts])
        for folder, package in folders.items()
        for module in folder.rglob("*.py")
    }
    assert set(setup["packages"]) == found
