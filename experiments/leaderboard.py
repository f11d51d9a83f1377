"""Every method as a curve of accuracy against time, on equal knowledge."""

from pathlib import Path

from experiments import _shared
from experiments._board import board
from experiments._tasks.catalogue import TASKS
from workbench.harness import register

# A wheel carries the stored results inside this package; a checkout has them in results/.
_PACKED = Path(__file__).parent / "_stored" / "results.nc"
_STORED = (
    _PACKED if _PACKED.exists() else Path(__file__).parents[1] / "results/leaderboard/results.nc"
)
LEADERBOARD = register(board("leaderboard", "Leaderboard", TASKS.values(), stored=_STORED))

if __name__ == "__main__":
    _shared.run_as_script(LEADERBOARD)
