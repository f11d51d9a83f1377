import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from workbench import harness
from workbench.harness._caching import files
from workbench.harness._caching.files import Checker, digest
from workbench.harness._caching.inputs import Watcher
from workbench.harness._plugins import SCRATCH

THIN = """
import functools, importlib, pathlib, subprocess, time
import numpy as np
from workbench import Estimate, harness, method, solve

@method({name!r})
def thin(problem, rng):
    {body}
    return Estimate(float(factor) * problem.measurement.y)
"""
# Each is a plug-in of its own, far from the modules and data that it uses.
BODIES = {
    "imports": "from own_smoother import factor",
    "imports-too": "import own_smoother; factor = own_smoother.factor",
    "by-name": "factor = importlib.import_module('own_' + 'smoother').factor",
    "reads": "factor = np.loadtxt('factor.txt')",
    "remembers": "import own_memo; factor = own_memo.factor()",
    "remembers-too": "import own_memo; factor = own_memo.factor()",
    "lists": "factor = len(list(pathlib.Path('data').iterdir()))",
    "runs": "factor = subprocess.check_output(['cat', 'factor.txt'])",
    "declares": "harness.depends_on('data'); factor = subprocess.getoutput('ls dat? | wc -l')",
    "calls": "return solve(problem, 'reads')",
    "aloof": "factor = 1; pathlib.Path('log.txt').write_text(str(time.time()))",
}


@pytest.fixture
def library(tmp_path, monkeypatch):
    for folder in ("library/own_smoother", "plugins", "data"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path / "library")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "library"


def thin(tmp_path, name, body):
    (tmp_path / "plugins" / f"{name}.py").write_text(THIN.format(name=name, body=body))
    return tmp_path / "plugins" / f"{name}.py"


@pytest.mark.skipif(sys.platform == "win32", reason="it runs cat and ls")
def test_a_row_is_reused_only_while_all_that_it_read_is_the_same(
    plugin, library, tmp_path, command, no_figures
):
    from workbench.report import open_results

    (library / "own_smoother/__init__.py").write_text("from .deep import factor")
    (library / "own_memo.py").write_text(
        "import functools\nfactor = functools.cache(lambda: open('factor.txt').read())"
    )
    file, flags = plugin(), ["--trials", 2, "--methods", ",".join(["raw", *BODIES])]
    for name, body in BODIES.items():
        flags += ["--plugin", thin(tmp_path, name, body)]

    def states(factor):
        (library / "own_smoother/deep.py").write_text(f"factor = {factor}" + " " * factor)
        (tmp_path / "factor.txt").write_text(str(factor))
        (tmp_path / "data" / str(factor)).touch()
        printed = command(file, *flags, "--strict")
        assert printed[0] == 0
        return open_results(tmp_path / "out")["paths/walk/state"], printed[1]

    assert "Reused" not in states(1)[1]
    assert "(0 solves computed, 24 reused)" in states(1)[1]
    found, printed = states(2)
    assert "Reused from the cache: raw, aloof.\n" in printed
    for name in BODIES.keys() - {"aloof"}:
        assert (found.sel({"method": name}) == 2 * found.sel({"method": "raw"})).all(), name


def test_a_timeout_lasts_only_until_its_cause_is_mended(plugin, library, tmp_path):
    body = "import own_pause; time.sleep(own_pause.seconds); factor = 1"
    plugins = [plugin(), thin(tmp_path, "slow", body)]

    def status(seconds):
        (library / "own_pause.py").write_text(f"seconds = {seconds}")
        results = harness.run(
            "toy",
            plugins=plugins,
            methods="slow",
            trials=1,
            timeout=0.1,
            warm_up_timeout=0.3,
            report=False,
        )
        return results["status"].item(), results["reused"].item()

    assert [status(600), status(600), status(0)] == [
        ("timeout", False),
        ("timeout", True),
        ("ok", False),
    ]


def test_a_module_that_another_now_hides_has_changed(library, tmp_path, monkeypatch):
    for folder in (library, tmp_path / "data"):
        (folder / "own_twin.py").write_text(f"# {folder.name}")
    first = str(library / "own_twin.py")
    inputs = json.dumps([(first, "own_twin", digest(first))])
    assert Checker().changed(inputs) == []
    monkeypatch.syspath_prepend(tmp_path / "data")
    assert Checker().changed(inputs) == [str(tmp_path / "data" / "own_twin.py")]


def install(folder, name, version, text):
    """As pip would, with --target."""
    (folder / f"{name}.py").write_text(text)
    (about := folder / f"{name}-{version}.dist-info").mkdir()
    (about / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    (about / "RECORD").write_text(f"{name}.py,,\n{about.name}/RECORD,,\n../../bin/tool,,\n")


@pytest.fixture
def fixed_places():
    files._fixed_places.cache_clear()
    yield files._fixed_places
    files._fixed_places.cache_clear()


def test_a_package_that_was_missing_is_used_once_it_is_installed(
    plugin, library, tmp_path, fixed_places
):
    bodies = {
        "declines": "from importlib.util import find_spec; from workbench import Declined\n"
        "    if not find_spec('own_extra'): raise Declined('install it')\n"
        "    factor = importlib.import_module('own_extra').factor",
        "makes-do": "try: from own_other import factor\n    except ImportError: factor = 0",
    }
    plugins = [plugin(), *(thin(tmp_path, name, body) for name, body in bodies.items())]

    def run():
        return harness.run("toy", plugins=plugins, methods=[*bodies], trials=1, report=False)

    assert run()["status"].values.ravel().tolist() == ["declined", "ok"]
    assert run()["reused"].all()
    install(library, "own_extra", "1.2", "factor = 1")
    install(library, "own_other", "3.4", "factor = 1")
    fixed_places.cache_clear()
    for reused in (False, True):
        results = run()
        assert (results["reused"] == reused).all() and np.ptp(results["rmse"].values) == 0
        versions = json.loads(results.attrs["versions"])
        assert (versions["own_extra"], versions["own_other"]) == ("1.2", "3.4")


def test_what_was_installed_is_not_the_users_wherever_it_lies(library, fixed_places):
    install(library, "own_extra", "1.2", "")
    assert files.is_fixed(str(library / "own_extra.py"))
    assert not any(files.is_fixed(str(library / name)) for name in ("mine.py", "own_extra.pyx"))
    assert not files.is_fixed(str(library.parent / "data" / "factor.txt"))


def test_many_imports_are_listed_a_few_times_and_in_full(library, tmp_path, monkeypatch):
    monkeypatch.setenv(SCRATCH, str(tmp_path / "scratch"))
    told, names = [], [str(tmp_path / "data" / f"{n}.py") for n in range(200)]
    watcher, job = Watcher(told.append), SimpleNamespace(key="job", modules=[__file__])
    monkeypatch.setattr(watcher, "_askers", lambda importing: [__file__])
    watcher.turn_to(job)
    for name in names:
        Path(name).touch()
        watcher._note("exec", name)
    assert len(told) < 30 and Checker().changed(told[-1])  # a hang here would not be cached
    watcher.turn_to(job)
    assert {path for path, _, _ in json.loads(told[-1])} >= set(names)
    assert not Checker().changed(told[-1])
