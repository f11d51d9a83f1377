"""Stretches that a file annotates as bad, in every format that can say so."""

import datetime

import edfio
import mne
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tests.workbench.readers.test_mne_formats import HEADER
from workbench.analysis import spectrum
from workbench.readers import read_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FS = 128
DATA = np.random.default_rng(0).normal(0, 20, (2, 20 * FS)).astype("<f4")
NOTES = [(8, 3, "BAD_movement"), (10, 2, "bad blink"), (2, 1, "eyes closed")]


def edf(folder, notes=NOTES, kind="Edf", **more):
    signal = getattr(edfio, f"{kind}Signal")
    signals = [signal(DATA[n].astype(float), FS, label=name) for n, name in enumerate(["Cz", "O1"])]
    annotations = [edfio.EdfAnnotation(*note) for note in notes]
    getattr(edfio, kind)(signals, annotations=annotations, **more).write(folder / "run.edf")
    return folder / "run.edf"


def bdf_that_starts_within_a_second(folder):
    return edf(folder, kind="Bdf", starttime=datetime.time(9, 0, 0, 250_000))


def raw(notes=NOTES, **more):
    made = mne.io.RawArray(
        DATA * 1e-6, mne.create_info(["Cz", "O1"], FS, "eeg"), 640, verbose="error"
    )
    return made.set_annotations(mne.Annotations(*zip(*notes, strict=True), **more))


def fif(folder):
    raw().save(folder / "run_raw.fif")
    return folder / "run_raw.fif"


def brainvision(folder):
    markers = [
        "New Segment,,1,1,0",
        "Bad Interval,Userdefined,1025,384,0",
        "Comment,BAD_blink,1281,256,0",
        "Comment,eyes closed,257,128,0",
    ]
    lines = [f"Mk{n}={marker}" for n, marker in enumerate(markers, 1)]
    (folder / "run.vmrk").write_text("\n".join(["[Marker Infos]", *lines, ""]))
    (folder / "run.vhdr").write_text(
        HEADER.format("MarkerFile=run.vmrk\n").replace("0.5", "1"), "utf-8"
    )
    DATA.T.tofile(folder / "run.eeg")
    return folder / "run.vhdr"


def eeglab(folder):
    events = [(text, onset * FS + 1, duration * FS) for onset, duration, text in NOTES]
    eeg = {
        "srate": FS,
        "data": DATA,
        "chanlocs": np.array([("Cz",), ("O1",)], dtype=[("labels", "O")]),
        "event": np.array(events, dtype=[("type", "O"), ("latency", "O"), ("duration", "O")]),
    }
    scipy.io.savemat(folder / "run.set", eeg, appendmat=False)
    return folder / "run.set"


@pytest.mark.parametrize("write", [edf, bdf_that_starts_within_a_second, fif, brainvision, eeglab])
def test_they_are_missing_unless_kept(tmp_path, write):
    path = write(tmp_path)
    with pytest.warns(UserWarning, match=r"4 s in 1 stretch\(es\), first at 8 s, are annotated"):
        recording = read_recording(path, "O1", start=1)
    assert recording.bad == ((8, 12),)
    assert_array_equal(np.flatnonzero(np.isnan(recording.samples)), np.arange(7 * FS, 11 * FS))
    assert_allclose(read_recording(path, "O1", keep_bad=True).samples, DATA[1], atol=0.01)
    assert read_recording(path, "O1", stop=8).bad == ()
    with pytest.raises(ValueError, match="bad throughout"):
        read_recording(path, "O1", start=9, stop=11)


def test_one_about_a_single_channel_spares_the_others(tmp_path):
    raw([(8, 4, "BAD_pop")], ch_names=[["Cz"]]).save(tmp_path / "run_raw.fif")
    for path in (tmp_path / "run_raw.fif", edf(tmp_path, [(8, 4, "BAD_pop@@Cz")])):
        assert read_recording(path, "O1").bad == ()
        with pytest.warns(UserWarning, match="annotated as bad"):
            assert read_recording(path, "Cz").bad == ((8, 12),)


def test_a_spectrum_marks_them_apart_from_gaps(tmp_path):
    with pytest.warns(UserWarning, match="annotated as bad"):
        recording = read_recording(edf(tmp_path), "O1")
    recording.samples[12 * FS : 13 * FS] = np.nan
    found = spectrum(recording, band=(5, 15), start=9)
    assert found.left_out == ((9, 12, "bad"), (12, 13, "missing"))
    assert "bad" in found.plot().axes[0].get_legend_handles_labels()[1]
    assert spectrum(raw(), channel="O1", band=(5, 15), keep_artefacts=True).left_out == ()
