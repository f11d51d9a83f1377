import subprocess
import sys

import pytest

from workbench import report


def work(results):
    return results.attrs["computed"], results.attrs["reused"]


def test_only_what_is_new_or_changed_is_computed(plugin, run):
    file = plugin()
    first = run(file, ["raw"])
    assert work(run(file, ["noisy", "raw"], trials=6)) == (8, 4)
    assert work(run(file, ["raw", "noisy"], trials=6)) == (0, 12)
    changed = run(file, settings={"raw": {"shrink": 0.5}})
    assert work(changed) == (4, 4)
    assert (changed["rmse"][0, 0] != first["rmse"][0, 0]).all()
    assert work(run(file, fresh=True)) == (8, 0)

    file.write_text(file.read_text().replace("shrink * problem", "0.5 * problem"))
    edited = run(file, ["raw"])
    assert work(edited) == (4, 0)
    assert (edited["rmse"][0, 0] == changed["rmse"][0, 0]).all()


def test_a_change_to_the_library_or_a_helper_changes_the_key(plugin, tmp_path):
    from workbench._model.methods import find_method
    from workbench.harness._caching import fingerprint
    from workbench.harness._plugins import plugged_in

    digests = set()
    for constant in "12":
        (tmp_path / "toy_helper.py").write_text(f"SIZE = {constant}")
        with plugged_in([plugin("import toy_helper")]):
            digests.add(fingerprint.fingerprint(find_method("raw").function)[0])
    assert len(digests) == 2

    (tmp_path / "admm").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("workbench.__file__", str(tmp_path / "__init__.py"))
        for text in "12":
            (tmp_path / "admm" / "loop.py").write_text(text)
            digests.add(fingerprint.library.__wrapped__())
    assert len(digests) == 4


def test_a_killed_run_resumes(plugin, run, tmp_path):
    file = plugin(
        f"""
        import itertools, os, signal, time
        calls = itertools.count()

        @method("assassin")
        def assassin(problem, rng):
            if next(calls) == 6 and not os.path.exists({str(tmp_path / "done")!r}):
                open({str(tmp_path / "done")!r}, "w").close()
                time.sleep(1)
                os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(0.1)
            return noisy(problem, rng)
        """
    )
    command = [
        "run",
        "toy",
        "--plugin",
        file,
        "--methods",
        "assassin",
        "--trials",
        "9",
        "--out",
        tmp_path / "out",
    ]
    killed = subprocess.run(
        [sys.executable, "-c", "from workbench.cli import main; main()", *command]
    )
    assert killed.returncode == -9
    assert work(run(file, ["assassin"], trials=9)) == (4, 5)
    assert (report.open_results(tmp_path / "out")["status"] == "ok").all()


def test_tuning_uses_other_series_and_picks_the_best(plugin, run):
    file = plugin(
        """
        rows = [Row("raw"), Row("tuned", "raw", tune={"shrink": [-1.0, 1.0, 3.0]})]
        register(Experiment("toy", [Scenario("walk", walk, rows)], trials=4, tuning_trials=4))
        """
    )
    results = run(file, ["raw", "tuned"])
    raw, tuned = results["rmse"].values[0]
    assert (raw == tuned).all()
    assert results["tuning/rmse"].values[1] != pytest.approx(raw.mean())
    assert results["note"].values[0, 1] == "shrink=1, the best of 3 on 4 other series"
