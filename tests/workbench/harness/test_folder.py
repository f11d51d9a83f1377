import errno

import pytest

from workbench import report
from workbench.harness._caching.cache import Cache
from workbench.harness._folder import locked

pytestmark = pytest.mark.usefixtures("no_figures")
QUICK = ("--methods", "raw", "--debug")


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_what_a_different_run_replaces_is_kept(plugin, command, tmp_path):
    file, out = plugin(), tmp_path / "out"
    for _ in range(2):
        assert "previous" not in command(file, *QUICK)[1]
    first = files(out)
    for name in ("mine.png", "mine.pdf"):
        (out / name).touch()

    assert f"is kept in {out / 'previous'}" in command(file, *QUICK, "--seed", 1)[1]
    assert files(out / "previous") == first | {".gitignore": b"*\n"}
    assert set(files(out)) == {
        "results.nc",
        "report.html",
        "1.png",
        "1.pdf",
        "mine.png",
        "mine.pdf",
    }

    command(file, *QUICK, "--trials", 2)
    assert report.open_results(out / "previous").attrs["seed"] == 1
    assert files(out / "previous/earlier/1") == first


def test_a_second_run_is_kept_out(plugin, command, tmp_path):
    with locked(tmp_path / "out"):
        assert "another run is writing to" in command(plugin(), *QUICK)[0]
    assert command(plugin(), *QUICK)[0] == 0


def test_a_full_disk_is_a_sentence_and_spoils_nothing(plugin, command, tmp_path, monkeypatch):
    def full(results, folder):
        raise OSError(errno.ENOSPC, "No space left on device", str(folder))

    command(plugin(), *QUICK)
    before = files(tmp_path / "out")
    monkeypatch.setattr("workbench.report.write", full)
    assert command(plugin(), *QUICK, "--seed", 1)[0].startswith("Error: the disk is full")
    assert files(tmp_path / "out") == before
    assert not (tmp_path / "out/previous").exists()


def test_a_cache_that_fills_up_says_so(tmp_path):
    from types import SimpleNamespace

    from workbench.harness._job import Record

    cache = Cache(tmp_path)
    cache._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(OSError) as raised:
        cache.save(SimpleNamespace(key=""), 0, Record("failed", "long " * 9999))
    cache.close()
    assert raised.value.errno == errno.ENOSPC


@pytest.mark.parametrize(
    "flags",
    [
        ("--trials", 10**9),
        ("--tune", "raw.shrink=1,2", "--tuning-trials", 10**9),
        ("--jobs", 10**6),
    ],
)
def test_a_run_past_a_limit_is_refused(plugin, command, tmp_path, flags):
    assert "over the limit of" in command(plugin(), *flags)[0]
    assert not (tmp_path / "out").exists()
