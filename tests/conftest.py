import io
import subprocess
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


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
