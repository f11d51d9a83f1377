"""Where a timing was taken and from which commit, and what the machine has room for."""

import hashlib
import os
import platform
import re
import subprocess
from functools import cache
from pathlib import Path

_PROCESS_BYTES = 300e6  # most take 200 MB, and those that load PyMC three times that


@cache
def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.is_file() else None
    model = named[1] if named else platform.processor() or platform.machine()
    return f"{model}, {os.cpu_count()} cores"


@cache
def machine() -> str:
    """The processor, and a tag that tells hosts apart without naming them."""
    return f"{processor()} ({hashlib.sha256(platform.node().encode()).hexdigest()[:6]})"


def room_for_processes(jobs: int) -> int:
    """How many solver processes each of `jobs` workers may keep, in half of the memory."""
    import psutil

    workers = min(jobs, os.cpu_count() or 1)
    return max(int(psutil.virtual_memory().total / 2 / workers / _PROCESS_BYTES), 2)


def commit() -> str:
    """The library's commit, with "+edits" if its code differs; "unknown" outside a checkout."""
    root = Path(__file__).parents[3]

    def git(*arguments: str) -> str:
        done = subprocess.run(["git", "-C", root, *arguments], capture_output=True, check=True)
        return done.stdout.decode().strip()

    try:
        if (root / ".git").exists():
            return git("rev-parse", "HEAD") + ("+edits" if git("status", "--short", "*.py") else "")
    except (OSError, subprocess.CalledProcessError):
        pass
    return "unknown"
