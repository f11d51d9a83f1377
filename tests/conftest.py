import gc
import io
import subprocess
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def pytest_configure():
    # numba, PyTensor and xarray make so many objects that the collector took a seventh of the time.
    gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()  # what was imported lasts, so the collector need never search it


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Give the report's files to one worker, or each would spend half a minute on their fixture."""
    from xdist.scheduler import LoadFileScheduling

    class Scheduling(LoadFileScheduling):
        def _split_scope(self, nodeid):
            folder = "tests/workbench/report/"
            return folder if nodeid.startswith(folder) else super()._split_scope(nodeid)

    return Scheduling(config, log) if config.option.dist == "loadfile" else None


@pytest.fixture
def interpreted_pytensor():
    """For a graph that is evaluated a few times: even its constants would go to the C compiler."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="session")
def committed_results(tmp_path_factory):
    """results/ as it was committed, since a user's own runs write over the folder."""
    try:
        command = ["git", "archive", "--format=zip", "-0", "HEAD", "results"]
        archive = subprocess.check_output(command, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("without git, the project's results cannot be told from a user's")
    folder = tmp_path_factory.mktemp("committed")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder / "results"
