"""The leaderboard's task of jumps in a vector state, by itself."""

from experiments import _shared
from experiments._board import board
from experiments._tasks.catalogue import TASKS
from workbench.harness import register

VECTOR_JUMPS = register(board("vector-jumps", "Jumps in a vector state", [TASKS["vector-jumps"]]))

if __name__ == "__main__":
    _shared.run_as_script(VECTOR_JUMPS)
