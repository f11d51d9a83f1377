import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from workbench.harness._job import TUNING
from workbench.harness._plugins import plugged_in
from workbench.harness._session import Session
from workbench.harness._spec import find_experiment
from workbench.harness._workers.backends import Local


def ends(pid):
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_a_method_may_start_processes_print_and_read(plugin, run):
    file = plugin(
        """
        import functools, multiprocessing, sys

        def double(value):
            return 2 * value

        @functools.cache
        def pool(start):
            return multiprocessing.get_context(start).Pool(1)

        @method("parallel")
        def parallel(problem, rng, *, start=None):
            print("noise on the line", sys.stdin.read(), flush=True)
            return Estimate(np.array(pool(start).map(double, problem.measurement.y)) / 2)
        """
    )
    sweeps = {"parallel": {"start": [None, "spawn"]}}
    results = run(file, ["raw", "parallel"], trials=1, sweeps=sweeps)
    assert results["reason"].values.ravel().tolist() == [""] * 3
    assert len(set(results["rmse"].values.ravel())) == 1
    assert not [p for p in psutil.Process().children() if "harness" in " ".join(p.cmdline())]


def test_an_exit_is_seen_at_once_and_no_child_outlives_its_method(plugin, run, tmp_path):
    file = plugin(
        f"""
        import os, subprocess, time

        @method("parent")
        def parent(problem, rng, *, then=""):
            if problem.shape[0] > 1:
                child = subprocess.Popen(["sleep", "600"], start_new_session=then == "hangs")
                with open({str(tmp_path / "children")!r}, "a") as log:
                    print(child.pid, file=log)
                os._exit(0) if then == "exits" else time.sleep(600)

        def short(rng):
            return Problem(measurements.Gaussian([0.0]), priors.Gaussian()), [0.0]

        register(Experiment("toy", [Scenario("walk", walk, [Row("parent")], warm_up=short)]))
        """
    )
    for then, timeout, reason in [
        ("exits", 600, "Its process died (exit code 0)."),
        ("hangs", 0.01, "It ran past 0.01 s."),
    ]:
        settings = {"parent": {"then": then}}
        results = run(file, ["parent"], trials=1, settings=settings, timeout=timeout)
        assert results["reason"].item() == reason
    assert [ends(int(pid)) for pid in (tmp_path / "children").read_text().split()] == [True] * 2


def test_the_death_of_an_idle_process_costs_nothing(plugin):
    from workbench._support.progress import progress_bar

    more = """
        import os
        method("pid")(lambda p, rng: Estimate(p.measurement.y, diagnostics={"pid": os.getpid()}))
        register(Experiment("toy", [Scenario("walk", walk, [Row("pid")], tuning_trials=1)]))
        """
    with plugged_in([plugin(more)]), closing(Local(1)) as backend:
        (scenario,) = find_experiment("toy").scenarios
        session = Session(backend, None, progress_bar(), 0, 60, 60, False)
        for _ in range(2):
            ((record,),) = session.records([(scenario, scenario.rows[0])], TUNING)
            assert record.status == "ok"
            psutil.Process(int(record.values["pid"])).kill()
            assert ends(int(record.values["pid"]))


@pytest.mark.skipif(sys.platform == "win32", reason="it runs sh")
def test_the_guard_needs_nothing_of_the_solver_but_its_number(tmp_path):
    from workbench.harness._workers import guard

    with subprocess.Popen(
        ["sh", "-c", "sleep 600 & echo $!; wait"], stdout=subprocess.PIPE, start_new_session=True
    ) as solver:
        child, (line, lifeline) = int(solver.stdout.readline()), os.pipe()
        command = [sys.executable, "-P", guard.__file__, str(solver.pid), tmp_path]
        with subprocess.Popen(command, stdin=line):
            os.close(line)
            assert solver.poll() is None
            os.close(lifeline)
    assert (solver.returncode, ends(child), tmp_path.exists()) == (-9, True, False)
