"""Records on disk, each saved in a transaction of its own as it arrives."""

import io
import json
import sqlite3
import warnings
from pathlib import Path

import numpy as np

from workbench.harness._job import Job, Record


class Cache:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / ".gitignore").write_text("*\n")
        path = folder / "records.sqlite"
        try:
            self._open(path)
        except sqlite3.OperationalError as error:
            raise OSError(f"{path} cannot be opened ({error}); choose another --out.") from error
        except sqlite3.DatabaseError:
            warnings.warn(f"{path} is damaged, so its results are computed again.", stacklevel=1)
            self.close()
            for file in folder.glob(path.name + "*"):
                file.unlink()
            self._open(path)

    def _open(self, path: Path) -> None:
        self._database = sqlite3.connect(path, timeout=60, isolation_level=None)
        self._database.executescript(
            """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            CREATE TABLE IF NOT EXISTS records
                (key TEXT, trial INTEGER, fields TEXT, arrays BLOB, PRIMARY KEY (key, trial))"""
        )
        if self._database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError

    def load(self, job: Job, trials: int) -> dict[int, Record]:
        """The job's records, less those that its present time limit would have changed."""
        query = "SELECT trial, fields, arrays FROM records WHERE key = ? AND trial < ?"
        found = {}
        for trial, fields, blob in self._database.execute(query, (job.key, trials)):
            record = Record(
                **json.loads(fields), arrays=dict(np.load(io.BytesIO(blob))) if blob else {}
            )
            limit, runtime = record.values.get("limit", np.inf), record.values.get("runtime", 0)
            if runtime <= job.timeout <= limit:
                found[trial] = record
        return found

    def save(self, job: Job, trial: int, record: Record) -> None:
        if not record.lasting:
            return
        fields, blob = dict(vars(record)), io.BytesIO()
        if arrays := fields.pop("arrays"):
            np.savez(blob, **arrays)
        row = (job.key, trial, json.dumps(fields), blob.getvalue())
        self._database.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", row)

    def forget(self, job: Job) -> None:
        self._database.execute("DELETE FROM records WHERE key = ?", (job.key,))

    def close(self) -> None:
        self._database.close()
