import numpy as np
from distributed import LocalCluster

SCORES = ["rmse", "coverage", "iterations", "converged", "status"]
# The first solve to get here kills the Dask worker that runs it.
SABOTEUR = """
import os, signal

@method("saboteur")
def saboteur(problem, rng):
    try:
        os.remove({armed!r})
        os.kill(os.getppid(), signal.SIGKILL)
    except FileNotFoundError:
        pass
    return noisy(problem, rng)
"""


def test_results_do_not_depend_on_where_or_with_what_they_are_run(plugin, run, tmp_path):
    file, names = (
        plugin(SABOTEUR.format(armed=str(tmp_path / "armed"))),
        ["raw", "noisy", "saboteur"],
    )

    def scores(out, methods=names, **options):
        results = run(file, methods, out, trials=6, **options)
        assert results.attrs["reused"] == 0
        return results.to_dataset()[SCORES]

    one = scores("one")
    assert len(np.unique(one.rmse)) == one.rmse.size
    assert one.equals(scores("two", names[::-1], jobs=2))
    assert one.sel({"method": ["noisy"]}).equals(scores("subset", ["noisy"]))
    (tmp_path / "armed").touch()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert one.equals(scores("dask", scheduler=cluster.scheduler_address))
    assert not (tmp_path / "armed").exists()


def test_a_plugin_runs_where_its_file_is_not(plugin, tmp_path):
    import sys

    from workbench.harness._plugins import Plugin, plugged_in

    (tmp_path / "far_helper.py").write_text("SIZE = 3")
    packed = Plugin.of("_plugin_far", plugin("from far_helper import SIZE"))
    for file in tmp_path.glob("*.py"):
        file.unlink()
    with plugged_in([]):
        packed.execute()
    assert sys.modules["_plugin_far"].SIZE == 3
