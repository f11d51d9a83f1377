"""The files that a solve imports and reads, so that its record lasts only while they are the same.

A process runs every plug-in's file, and may serve several candidates for tuning. A module is
imported once there, and may keep what it read. So a file is charged to the source files whose code
asked for it, and a row depends on all that can be reached from its own.
"""

import importlib
import json
import os
import shlex
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from workbench._model import methods
from workbench.harness._caching import files
from workbench.harness._job import Job
from workbench.harness._plugins import SCRATCH, imports

_MAIN_LOOP = "workbench.harness._workers.serve"
_DECLARED = "workbench.depends_on"
_READING = ("open", "os.listdir", "os.scandir", "sqlite3.connect", "ctypes.dlopen", _DECLARED)
_MAKING = ("tempfile.mkstemp", "tempfile.mkdtemp", "os.mkdir")
_EVENTS = frozenset([*_READING, *_MAKING, "exec", "subprocess.Popen"])
# What these read is their own cache or configuration, or source for a message.
_TOOLS = (
    *("linecache", "inspect", "tempfile", "multiprocessing", "threadpoolctl", "numba", "llvmlite"),
    *("pytensor", "importlib.metadata", "importlib_metadata", "workbench.harness._plugins"),
)
# Python's search for a module; what it finds is heard of when it is run.
_SEARCHING = ("_find_and_load", "find_spec", "get_code", "iter_modules")
_SCRIPT = "__main__"
# A listing searches every loaded module, so after so many in one call the next waits for its end.
_MOST_LISTINGS = 20


def depends_on(*paths: str | PathLike[str]) -> None:
    """Have a row computed again whenever these files, or any in these folders, change.

    Call it in the method or simulator, or at the top of its file. It is needed only for what
    Python does not open itself: a file that compiled code or another process reads.
    """
    for path in paths:
        sys.audit(_DECLARED, os.fspath(path))


class Watcher:
    """Watches this process, and calls `tell` with the present job's inputs when they change.

    `seconds` is the time that it has taken, which is no part of a solve's.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.seconds = 0.0
        self._tell = tell
        self._told = ""
        self._changes = 0
        self._job: Job | None = None
        self._asked_for: dict[str, set[str]] = defaultdict(set)
        self._digests: dict[str, str] = {}
        self._imports: dict[str, list[str]] = {}
        self._made: set[str] = {os.environ[SCRATCH]}
        self._packages: set[str] = set()  # installed, yet a user's own
        self._listings: dict[str, tuple[int, str]] = {}
        self._busy = False
        self._turn = threading.RLock()
        self._folder = Path.cwd()

    def start(self) -> None:
        sys.addaudithook(self._hear)
        sys.meta_path.append(self)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._stop)
        # Code that is found by name leaves no import statement to follow.
        self._follow(importlib, "import_module", lambda module: module)
        self._follow(methods, "find_method", lambda found: sys.modules[found.function.__module__])

    def turn_to(self, job: Job) -> None:
        """Charge what follows to this job, and tell of its inputs so far."""
        self._job = job
        self._changes = 0
        self._packages.update(name.partition(".")[0] for name in job.modules)
        self._safely(self._report)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        """As Python's last finder it hears of each missing module, which may yet be installed."""
        if path is None:
            self._digests[files.SOUGHT + name] = "no file"
            self._safely(lambda: self._charge(files.SOUGHT + name, importing=True))

    def _stop(self) -> None:
        self._job = None

    def _follow(self, owner: Any, name: str, module_of: Callable[[Any], Any]) -> None:
        find = getattr(owner, name)

        def followed(*arguments: Any, **options: Any) -> Any:
            found = find(*arguments, **options)
            self._safely(lambda: self._note_module(module_of(found)))
            return found

        setattr(owner, name, followed)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS:
            self._safely(lambda: self._sort(event, arguments))

    def _safely(self, action: Callable[[], None]) -> None:
        if self._job is None:
            return
        with self._turn:
            if self._busy:  # it hears its own reading
                return
            self._busy = True
            started = time.perf_counter()
            try:
                # An odd argument is for the function that it was given to to refuse.
                with suppress(OSError, TypeError, ValueError, AttributeError, KeyError):
                    action()
            finally:
                self._busy = False
                self.seconds += time.perf_counter() - started

    def _sort(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._note(event, arguments[0].co_filename)
        elif event == "subprocess.Popen":
            words = [arguments[1]] if isinstance(arguments[1], str) else arguments[1]
            for word in map(os.fsdecode, words):
                for part in {word, *shlex.split(word)}:
                    if os.path.isfile(part):  # noqa: PTH113 (it is false for a name too long)
                        self._note(event, part)
        elif event in _MAKING or (event == "open" and arguments[2] & (os.O_TRUNC | os.O_EXCL)):
            path = Path(os.fsdecode(arguments[0])).absolute()
            if event != "os.mkdir" or not path.exists():
                self._made.add(str(path))
        elif event != "open" or not arguments[2] & os.O_WRONLY:
            self._note(event, os.fsdecode(arguments[0]))

    def _note_module(self, module: Any) -> None:
        if not files.is_versioned(module.__name__.partition(".")[0]) and module.__file__:
            self._charge(module.__file__, importing=True)

    def _note(self, event: str, name: str) -> None:
        path = Path(name).absolute()
        if event == "exec" and not path.is_file():
            return
        if event != _DECLARED and files.is_fixed(str(path)):
            return
        if event not in ("exec", _DECLARED) and self._is_made(path):
            return
        if event == _DECLARED and path.is_dir():
            name = f"{path}{files.WHOLE_FOLDER}"
        elif event == "exec" or Path.cwd() != self._folder:
            name = str(path)
        self._charge(name, importing=event == "exec")

    def _charge(self, name: str, *, importing: bool) -> None:
        askers = set(self._askers(importing))
        if any(name not in self._asked_for[asker] for asker in askers):
            for asker in askers:
                self._asked_for[asker].add(name)
            self._listings.clear()
            self._changes += 1
            self._report()

    def _is_made(self, path: Path) -> bool:
        return any(str(place) in self._made for place in (path, *path.parents))

    def _askers(self, importing: bool) -> Iterator[str]:
        """The user's source files on the stack, unless a library acts on its own behalf."""
        frame: Any = sys._getframe()
        found = False
        while frame and (module := frame.f_globals.get("__name__", "")) != _MAIN_LOOP:
            file = frame.f_code.co_filename
            top = module.partition(".")[0]
            if module == _SCRIPT or self._is_users(file, top):
                found = True
                yield _SCRIPT if module == _SCRIPT else file
            elif not found and (
                frame.f_code.co_name == "<module>"
                or {top, module}.intersection(_TOOLS)
                or (frame.f_code.co_name in _SEARCHING and not importing)
            ):
                return
            frame = frame.f_back

    def _is_users(self, file: str, top: str) -> bool:
        return not file.startswith("<") and (top in self._packages or not files.is_fixed(file))

    def _report(self) -> None:
        assert self._job
        modules, listing = self._listings.get(self._job.key, (0, ""))
        if self._changes > _MOST_LISTINGS:
            listing = files.INCOMPLETE
        elif modules != len(sys.modules):
            listing = json.dumps(self._list(self._job))
            self._listings[self._job.key] = len(sys.modules), listing
        if listing != self._told:
            self._told = listing
            self._tell(listing)

    def _list(self, job: Job) -> list[tuple[str, str, str]]:
        """Each input as (path, its module's name if it is one, digest)."""
        loaded = {
            name: file
            for name, module in list(sys.modules.items())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        }
        names = {file: name for name, file in loaded.items()}
        installed = defaultdict(list)  # a package's loaded files count together
        for name, file in loaded.items():
            if files.is_fixed(file):
                installed[name.partition(".")[0]].append(file)
        reached: set[str] = set()
        waiting = [loaded.get(name, name) for name in job.modules]
        while waiting:
            if (file := waiting.pop()) not in reached:
                reached.add(file)
                module = names.get(file, "")
                waiting += self._asked_for.get(file, ())
                waiting += installed.pop(module.partition(".")[0], ())
                waiting += [
                    loaded[name]
                    for name in self._imported(file, module, loaded)
                    if name in loaded and not files.is_versioned(name.partition(".")[0])
                ]
        own = sorted(f for f in reached if f != _SCRIPT and not f.startswith(os.environ[SCRATCH]))
        for file in own:
            if file not in self._digests:
                self._digests[file] = files.digest(file)
        return [(file, names.get(file, ""), self._digests[file]) for file in own]

    def _imported(self, file: str, name: str, loaded: dict[str, str]) -> list[str]:
        if file == _SCRIPT:  # its functions came without their text, so may import anything
            return [name for name, file in loaded.items() if not files.is_fixed(file)]
        if not (file.endswith(".py") and self._is_users(file, name.partition(".")[0])):
            return []
        if file not in self._imports:
            place = name.replace(".", "/") + ("/__init__" if file.endswith("__init__.py") else "")
            try:
                found = imports(Path(file).read_bytes(), f"{place}.py")
            except (OSError, SyntaxError, ValueError):
                found = []
            self._imports[file] = [each.replace("/", ".") for each in found]
        return self._imports[file]
