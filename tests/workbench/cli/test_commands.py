import subprocess
import sys

import pytest
import xarray as xr

from workbench.analysis import Learning
from workbench.cli import main

TRIALS = "ok,rt\n" + "0,1.2\n1,0.9\n1,0.7\n" * 5


def call(*arguments):
    """The exit code, or the message that stands for 1."""
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_help_loads_no_numerical_library():
    script = (
        "import atexit, sys; atexit.register(lambda: print('numpy' in sys.modules));"
        "from workbench.cli import main; main(['--help'])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("False\n")


def test_list_says_what_each_method_accepts(capsys):
    assert call("list") == 0
    listed = capsys.readouterr().out
    assert "table3" in listed
    assert "accepts a scalar state" in listed


def test_table3_with_a_setting_and_a_sweep(tmp_path, capsys):
    options = ["--set", "admm.max_iter=2", "--sweep", "smc.particles=5,10", "--out", tmp_path]
    assert call("run", "table3", "--trials", 2, "--methods", "admm,fis,smc", *options) == 0
    results = xr.load_dataset(tmp_path / "results.nc")
    assert results.scenario.values.tolist() == ["gaussian", "sparse"]
    assert results.method.values.tolist() == [
        "admm",
        "fis",
        "smc [particles=5]",
        "smc [particles=10]",
    ]
    assert (results.status == "ok").all()
    assert (results.iterations[:, 0] == 2).all()
    printed = capsys.readouterr().out.splitlines()
    (paper,) = [n for n, line in enumerate(printed) if line.startswith("The paper's rows")]
    assert len(printed) < 25
    assert printed[paper] != printed[1]  # the further rows come before it
    assert " ".join(printed[-4].split()) == "fis (quoted) 0.168 2.6 s 0.181 5.2 s"
    assert (tmp_path / "table.md").read_text("utf-8").startswith("## The paper's rows")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "table4"], "experiment 'table4' is unknown; choose from audit"),
        (["run", "table3", "--set", "rho"], "write it like smc.particles=1000"),
        (["learn", "trials.csv", "--correct", "right", "--out", "o"], "'ok', 'rt'"),
        (["learn", "absent.csv", "--correct", "ok", "--out", "o"], "absent.csv does not exist"),
        (["learn", "curve.csv", "--correct", "ok", "--out", "."], "would be overwritten"),
        (["spectrum", "trials.csv", "--channel", "rt", "--out", "o"], "states no sampling rate"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name in ("trials.csv", "curve.csv"):
        (tmp_path / name).write_text(TRIALS)
    said = call(*arguments)
    assert message in said
    assert "\n" not in said
    assert [file.read_text() for file in tmp_path.iterdir()] == [TRIALS] * 2


def test_a_failed_run_leaves_earlier_output_whole(tmp_path, monkeypatch):
    (tmp_path / "trials.csv").write_text(TRIALS)
    command = ["learn", tmp_path / "trials.csv", "--correct", "ok", "--out", tmp_path / "out"]
    assert call(*command) == 0
    before = {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    assert set(before) == {"curve.csv", "fit.nc", "curve.png"}

    def full_disk(self):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Learning, "plot", full_disk)
    assert "No space left" in call(*command, "--chance", 0.2)
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before
