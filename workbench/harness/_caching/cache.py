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
from pathlib import Path

import numpy as np

from workbench.harness._caching.files import Checker
from workbench.harness._job import Job, Record


class Cache:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "records.sqlite"
        self._checker = Checker()
        # Many records share one list of inputs, which is stored once, under its digest.
        self._names: dict[str, str] = {}
        self._current: dict[str, str | None] = {}
        try:
            with self._explained():
                self._open()
        except sqlite3.DatabaseError:
            warnings.warn(
                f"{self._path} is damaged, so its results are computed again.", stacklevel=1
            )
            self.close()
            for file in folder.glob(self._path.name + "*"):
                file.unlink()
            with self._explained():
                self._open()

    def _open(self) -> None:
        self._database = sqlite3.connect(self._path, timeout=60, isolation_level=None)
        self._database.executescript(
            """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            CREATE TABLE IF NOT EXISTS records
                (key TEXT, trial INTEGER, fields TEXT, arrays BLOB, PRIMARY KEY (key, trial));
            CREATE TABLE IF NOT EXISTS inputs (name TEXT PRIMARY KEY, listing TEXT)"""
        )
        if self._database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError

    def load(self, job: Job, trials: int) -> dict[int, Record]:
        """The job's records, less those that today's files or time limit would have changed."""
        query = "SELECT trial, fields, arrays FROM records WHERE key = ? AND trial < ?"
        found = {}
        for trial, fields, blob in self._database.execute(query, (job.key, trials)).fetchall():
            record = Record(
                **json.loads(fields), arrays=dict(np.load(io.BytesIO(blob))) if blob else {}
            )
            # A solve that was cut short stands while the limit that cut it is no more generous.
            limit = (job.patience or np.inf) if record.left_out else job.timeout
            in_time = record.values.get("runtime", 0) <= limit <= record.values.get("limit", np.inf)
            if in_time and (inputs := self._listing(record.inputs)) is not None:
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
            fields = vars(record) | {"inputs": self._name(record.inputs)}
            blob = io.BytesIO()
            if fields.pop("arrays"):
                np.savez(blob, **vars(record)["arrays"])
            row = (job.key, trial, json.dumps(fields), blob.getvalue())
            self._database.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", row)

    def forget(self, job: Job) -> None:
        with self._explained():
            self._database.execute("DELETE FROM records WHERE key = ?", (job.key,))

    def close(self) -> None:
        self._database.close()

    def _name(self, listing: str) -> str:
        if listing not in self._names:
            name = hashlib.sha256(listing.encode()).hexdigest()[:20]
            self._database.execute("INSERT OR IGNORE INTO inputs VALUES (?, ?)", (name, listing))
            self._names[listing] = name
        return self._names[listing]

    def _listing(self, name: str) -> str | None:
        """The inputs that are stored under this name, or None if any of them has changed."""
        if name not in self._current:
            query = "SELECT listing FROM inputs WHERE name = ?"
            found = self._database.execute(query, (name,)).fetchone()
            self._current[name] = (
                found[0] if found and not self._checker.changed(found[0]) else None
            )
        return self._current[name]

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
