"""A tiny kernel in a copy of the package, which is upgraded, damaged or given nowhere to write."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from processes import PATIENCE, environment

ROOT = Path(__file__).parents[2]
KERNELS = {
    "config/step.py": "STEP = 1\n",
    "filters/__init__.py": "",  # so that nothing else is imported
    "filters/inner.py": """
from .arrays import kernel

@kernel
def scaled(x):
    return 10 * x
""",
    "filters/outer.py": """
from ..config.step import STEP
from .arrays import kernel
from .inner import scaled

@kernel
def tiny(x):
    return scaled(x) + STEP
""",
}
CALL = """
from densecast.filters.outer import tiny
print(tiny(2), "cached" if tiny.stats.cache_hits else "compiled")
"""


class Copy:
    def __init__(self, home, *folders):
        self.home, self.package = home, home / "densecast"
        for name in folders:
            shutil.copytree(ROOT / name, self.package / name, ignore=lambda *_: ["__pycache__"])
        (self.package / "__init__.py").touch()
        self.variables = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": "", "HOME": str(home)}

    def write(self, files):
        for name, text in files.items():
            (self.package / name).write_text(text)

    def forbid_caches(self):
        """A file stands where each folder would go, which stops even root."""
        for folder in {path.parent for path in self.package.rglob("*.py")}:
            (folder / "__pycache__").touch()
        nowhere = str(self.package / "__pycache__" / "cache")
        self.variables = dict.fromkeys(self.variables, nowhere)

    def run(self, script=CALL):
        given = environment(PYTHONPATH=str(self.home), **self.variables)
        options = {"cwd": self.home, "env": given, "text": True, "timeout": PATIENCE}
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        return (done.stdout + done.stderr).strip()

    def cached(self, pattern="*.nb[ic]"):
        return list(self.home.rglob(pattern))


@pytest.fixture
def copy(tmp_path):
    made = Copy(tmp_path, "config", "filters")
    made.write(KERNELS)
    return made


def test_an_upgrade_reaches_a_kernel_whose_own_file_is_unchanged(copy):
    assert [copy.run(), copy.run()] == ["21 compiled", "21 cached"]
    count = len(copy.cached())
    copy.write({"filters/inner.py": KERNELS["filters/inner.py"].replace("10", "30")})
    assert copy.run() == "61 compiled"
    assert len(copy.cached()) == count


@pytest.mark.slow
def test_a_new_constant_or_library_reaches_a_cache_that_is_kept_elsewhere(copy):
    copy.variables["NUMBA_CACHE_DIR"] = str(copy.home / "volume")
    assert copy.run() == "21 compiled"
    assert {path.parents[1].name for path in copy.cached()} == {"volume"}
    other = copy.cached()[0].with_name("theirs.kernel-1.py311.nbi")
    other.touch()
    copy.write({"config/step.py": "STEP = 2\n"})
    assert copy.run() == "22 compiled"
    assert copy.run(f"import scipy; scipy.__version__ += '.post1'{CALL}") == "22 compiled"
    assert copy.run() == "22 cached"
    assert other.exists()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_written_again(copy, suffix):
    copy.run()
    for path in copy.cached(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:30])
    assert [copy.run(), copy.run()] == ["21 compiled", "21 cached"]


@pytest.mark.slow
def test_a_disk_that_fills_during_an_upgrade_neither_stops_a_kernel_nor_keeps_the_old_one(copy):
    """Numba's index fits, and the code that it names does not."""
    copy.run()
    index, code = ([path.stat().st_size for path in copy.cached(f"*.nb{x}")] for x in "ic")
    room = min(code) - 500
    assert max(index) < room
    copy.write({"filters/outer.py": KERNELS["filters/outer.py"].replace("+ STEP", "- STEP")})
    full = f"""
import resource, sys
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
"""
    assert [copy.run(full + CALL), copy.run()] == ["19 compiled", "19 compiled"]


@pytest.mark.slow
def test_kernels_whose_source_cannot_be_listed_run_uncached(copy):
    archive = shutil.make_archive(copy.home / "all", "zip", copy.home, "densecast")
    assert copy.run(f"import sys; sys.path.insert(0, {archive!r}){CALL}") == "21 compiled"
    assert copy.cached() == []


@pytest.mark.slow
def test_with_nowhere_to_cache_check_works_and_a_start_compiles_once_and_says_why(tmp_path):
    copy = Copy(tmp_path, "config", "daemon", "filters", "store")
    copy.write({name: text for name, text in KERNELS.items() if text})
    copy.forbid_caches()
    (tmp_path / "empty.toml").touch()
    said = copy.run("""
import sys
from densecast.config import load_settings
from densecast.daemon.cli import main
from densecast.daemon.service import kernels
from densecast.filters.outer import tiny

kernels._exercise = lambda settings: print(tiny(2))
kernels.subprocess = None  # what another process compiled would be lost
kernels.load_kernels(load_settings(None, {}))
sys.argv = ["densecast", "check", "empty.toml"]
main()
""")
    assert said.startswith("21\nempty.toml is valid.\n")
    assert "set NUMBA_CACHE_DIR to a folder" in said
    assert copy.cached() == []


def test_two_processes_never_give_their_compiled_code_the_same_symbol(copy):
    """A third process that loaded both would run one's code in the place of the other's."""
    script = CALL + "print(tiny.overloads[tiny.signatures[0]].fndesc.mangled_name)"
    first = copy.run(script)
    for path in copy.cached():
        path.unlink()
    second = copy.run(script)
    assert first.split()[:2] == second.split()[:2] == ["21", "compiled"]
    assert re.findall(r"tinyB\d+v\d+", first) != re.findall(r"tinyB\d+v\d+", second)
