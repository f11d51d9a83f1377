"""EEGLAB, BrainVision and FIF."""

import sys

import mne
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from workbench.readers import read_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = np.random.default_rng(0).normal(0, 20, (2, 256)).astype("<f4")
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
DataFile=old name.eeg
{}DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
SamplingInterval=7812.5
[Binary Infos]
BinaryFormat=IEEE_FLOAT_32
[Channel Infos]
Ch1=Cz,,1,\N{MICRO SIGN}V
Ch2=O1,,0.5,\N{MICRO SIGN}V
"""


def holds_o1(recording, expected=DATA[1]):
    assert (recording.fs, recording.unit, recording.channel) == (128, "\N{MICRO SIGN}V", "O1")
    assert_allclose(recording.samples, expected, rtol=1e-6)


@pytest.fixture(params=["flat", "nested"])
def dataset(request, tmp_path):
    def dataset(**fields):
        eeg = {"srate": 128.0, "nbchan": 2.0, "pnts": 256.0, "times": np.arange(256) / 0.128}
        eeg["chanlocs"] = np.array([("Cz",), ("O1",)], dtype=[("labels", "O")])
        eeg |= {"BIDS": {"SamplingFrequency": 256.0}, **fields}
        content = eeg if request.param == "flat" else {"EEG": eeg}
        scipy.io.savemat(tmp_path / "run.set", content, appendmat=False)
        return tmp_path / "run.set"

    return dataset


def test_eeglab_with_its_samples_inside_needs_no_mne(dataset, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    path = dataset(data=DATA)
    holds_o1(read_recording(path, "o1", 128))
    holds_o1(read_recording(path, "data:2"))
    with pytest.raises(ValueError, match=r"from 'Cz', 'O1'\.$"):
        read_recording(path)


def test_eeglab_with_its_samples_beside_it(dataset, monkeypatch):
    path = dataset(data="run.fdt")
    with pytest.raises(ValueError, match=r"'run\.fdt', which is missing"):
        read_recording(path)
    DATA.T[:100].tofile(path.with_suffix(".fdt"))
    with pytest.raises(ValueError, match="holds 100 of the 256 samples"):
        read_recording(path, "O1")
    DATA.T.tofile(path.with_suffix(".fdt"))
    holds_o1(read_recording(path, "O1"))
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[eeg\]"'):
        read_recording(path, "O1")


def test_eeglab_cuts_and_epochs_do_not_pass_for_unbroken_time(dataset):
    events = np.array([("rt", 9), ("boundary", 128.5)], dtype=[("type", "O"), ("latency", "O")])
    with pytest.warns(UserWarning, match="first at 1 s"):
        read_recording(dataset(data=DATA, event=events), "O1")
    with pytest.raises(ValueError, match="cut into epochs"):
        read_recording(dataset(data="run.fdt", trials=4.0), "O1")


@pytest.mark.parametrize(
    ("markers", "encoding"), [("", "utf-8"), ("MarkerFile=x.vmrk\n", "cp1252")]
)
def test_brainvision_renamed_and_without_markers(tmp_path, markers, encoding):
    (tmp_path / "run.vhdr").write_text(HEADER.format(markers), encoding)
    DATA.T.tofile(tmp_path / "run.eeg")
    holds_o1(read_recording(tmp_path / "run.vhdr", "O1"), DATA[1] / 2)


def test_fif_leaves_out_triggers_and_what_is_annotated_as_bad(tmp_path):
    info = mne.create_info(["STI", "O1"], 128, ["stim", "eeg"])
    raw = mne.io.RawArray(DATA * 1e-6, info, first_samp=640, verbose="error")
    raw.set_annotations(mne.Annotations(0.5, 0.25, "BAD_blink")).save(tmp_path / "run_raw.fif")
    with pytest.warns(UserWarning, match="annotated as bad"):
        recording = read_recording(tmp_path / "run_raw.fif")
    holds_o1(recording, np.where(np.arange(256) // 32 == 2, np.nan, DATA[1]))


@pytest.mark.parametrize("unit", ["\N{MICRO SIGN}S", "ARU"])
def test_brainvision_keeps_units_that_are_not_volts(tmp_path, unit):
    header = HEADER.format("").replace("0.5,\N{MICRO SIGN}V", f"0.5,{unit}")
    (tmp_path / "run.vhdr").write_text(header, "utf-8")
    DATA.T.tofile(tmp_path / "run.eeg")
    recording = read_recording(tmp_path / "run.vhdr", "O1")
    assert recording.unit == unit
    assert_allclose(recording.samples, DATA[1] / 2, rtol=1e-6)
