"""Records on disk, each saved in a transaction of its own as it arrives."""

import errno
import hashlib
import io
import json
import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from workbench.harness._caching.files import Checker
from workbench.harness._job import Job, Record

# Many records share one list of inputs, which is stored once, under its digest.
_SCHEMA = """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS records
    (key TEXT, trial INTEGER, fields TEXT, arrays BLOB, PRIMARY KEY (key, trial));
CREATE TABLE IF NOT EXISTS inputs (name TEXT PRIMARY KEY, listing TEXT)"""


class Cache:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "records.sqlite"
        self._checker = Checker()
        self._current_inputs = cache(self._stored_inputs)
        try:
            self._open()
        except sqlite3.DatabaseError:
            warnings.warn(
                f"{self._path} is damaged, so its results are computed again.", stacklevel=1
            )
            self.close()
            for file in folder.glob(self._path.name + "*"):
                file.unlink()
            self._open()

    def _open(self) -> None:
        with self._explained():
            self._database = sqlite3.connect(self._path, timeout=60, isolation_level=None)
            self._database.executescript(_SCHEMA)
            if self._database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError

    def load(self, job: Job) -> dict[int, Record]:
        """The job's records, less those that today's files or time limit would have changed."""
        query = "SELECT trial, fields, arrays FROM records WHERE key = ? AND trial < ?"
        found = {}
        for trial, fields, blob in self._database.execute(query, (job.key, job.trials)).fetchall():
            record = Record(
                **json.loads(fields), arrays=dict(np.load(io.BytesIO(blob))) if blob else {}
            )
            # A solve that was cut short stands while the limit that cut it is no more generous.
            limit = (job.patience or np.inf) if record.left_out else job.timeout
            in_time = record.values.get("runtime", 0) <= limit <= record.values.get("limit", np.inf)
            if in_time and (inputs := self._current_inputs(record.inputs)) is not None:
                record.inputs = inputs
                record.reused = True
                found[trial] = record
        return found

    def save(self, job: Job, trial: int, record: Record) -> None:
        with self._explained():
            if not record.lasting:
                query = "DELETE FROM records WHERE key = ? AND trial = ?"
                self._database.execute(query, (job.key, trial))
                return
            name = hashlib.sha256(record.inputs.encode()).hexdigest()[:20]
            query = "INSERT OR IGNORE INTO inputs VALUES (?, ?)"
            self._database.execute(query, (name, record.inputs))
            fields: dict[str, Any] = vars(record) | {"inputs": name}
            blob = io.BytesIO()
            if arrays := fields.pop("arrays"):
                np.savez(blob, **arrays)
            row = (job.key, trial, json.dumps(fields), blob.getvalue())
            self._database.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", row)

    def forget(self, job: Job) -> None:
        with self._explained():
            self._database.execute("DELETE FROM records WHERE key = ?", (job.key,))

    def close(self) -> None:
        self._database.close()

    def _stored_inputs(self, name: str) -> str | None:
        """The inputs that are stored under this name, or None if any of them has changed."""
        query = "SELECT listing FROM inputs WHERE name = ?"
        found = self._database.execute(query, (name,)).fetchone()
        return found[0] if found and not self._checker.changed(found[0]) else None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if "full" in str(error):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._path)) from error
            raise OSError(
                f"{self._path} cannot be written ({error}); see that its disk is not full, or "
                "choose another --out."
            ) from error
