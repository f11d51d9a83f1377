"""EDF and BDF, as the specification has them and as writers spell them."""

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from workbench.readers import read_recording
from workbench.readers._formats import edf as edf_format

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*keep their place")
COUNTS = np.round(500 * np.sin(np.arange(1000) * np.pi / 10))


@pytest.fixture
def edf(tmp_path):
    """Ten records of COUNTS, at 0.1 uV a count unless a field is given otherwise."""

    def edf(duration="1", onsets=None, kind="", note=b"", labels=("Cz",), **fields):
        usual = {"unit": b"uV", "low": "-3276.8", "high": "3276.7", "least": "-32768"}
        own = [*(usual | fields).values(), "32767", "", 100, ""]
        signals = [[label, "", *own] for label in labels]
        if onsets is not None:
            signals.append(["EDF Annotations", "", "", -1, 1, -32768, 32767, "", 30, ""])
        top = [0, "X", "X", "01.01.20", "00.00.00", 256 * (len(signals) + 1), kind, 10, duration]
        cells = list(zip([*top, len(signals)], [8, 80, 80, 8, 8, 8, 44, 8, 8, 4], strict=True))
        for n, width in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]):
            cells += [(signal[n], width) for signal in signals]
        content = b"".join((c if type(c) is bytes else str(c).encode()).ljust(w) for c, w in cells)
        for n, record in enumerate(COUNTS.reshape(10, 100)):
            content += b"".join((record * (k + 1)).astype("<i2").data for k in range(len(labels)))
            if onsets is not None:
                content += (f"+{onsets[n]}\x14\x14\0".encode() + note).ljust(60, b"\0")
        (tmp_path / "data.edf").write_bytes(content)
        return tmp_path / "data.edf"

    return edf


@pytest.fixture(params=["Edf", "Bdf"])
def night(request, tmp_path):
    signal = getattr(edfio, f"{request.param}Signal")
    eeg = signal(50 * np.sin(np.arange(6000)), 100, label="EEG Fpz-Cz", physical_dimension="uV")
    signals = [eeg, signal(np.arange(60.0), 1, label="Temp")]
    path = tmp_path / f"night.{request.param.upper()}"
    getattr(edfio, request.param)(signals, data_record_duration=30, annotations=()).write(path)
    return path


def test_each_channel_has_its_own_rate_whatever_a_record_lasts(night):
    eeg = read_recording(night, "fpz-cz")
    assert (eeg.fs, eeg.unit, eeg.channel) == (100, "uV", "EEG Fpz-Cz")
    assert_allclose(eeg.samples, 50 * np.sin(np.arange(6000)), atol=100 / 2**16)
    assert read_recording(night, "Temp").fs == 1
    with pytest.raises(ValueError, match="no channel 'Oz'; choose from 'EEG Fpz-Cz', 'Temp'"):
        read_recording(night, "Oz")


def test_an_interrupted_recording_gives_its_whole_records(night):
    night.write_bytes(night.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="night"):
        assert len(read_recording(night, "Temp").samples) == 30


def test_gaps_between_records_are_not_closed_up(night):
    night.write_bytes(night.read_bytes().replace(b"+30\x14\x14", b"+90\x14\x14"))
    with pytest.warns(UserWarning, match="60 s of 120 s are missing"):
        samples = read_recording(night, "Temp").samples
    assert_allclose(samples, np.r_[0:30, [np.nan] * 60, 30:60], atol=1e-3)


@pytest.mark.parametrize(
    ("fields", "fs"),
    [
        ({"low": "-3276,8", "high": "3276,7", "duration": "0,5"}, 200),
        ({"least": "-32768.0", "unit": b"uV\0\0"}, 100),
        ({"onsets": range(10), "kind": "EDF+C", "note": b"+1\x14caf\xe9\x14\0"}, 100),
        ({"onsets": np.arange(10) * 0.1, "kind": "EDF+C", "duration": "0.1"}, 1000),
        ({"onsets": np.arange(10) * 0.1 + 0.25, "kind": "EDF+D", "duration": "0.1"}, 1000),
        ({"onsets": np.round(np.arange(10) / 8, 2), "kind": "EDF+C", "duration": "0.125"}, 800),
    ],
)
def test_spellings_and_rounding_change_nothing(edf, monkeypatch, fields, fs):
    monkeypatch.setattr(edf_format, "_BYTES_AT_ONCE", 800)
    recording = read_recording(edf(**fields))
    assert (recording.fs, recording.unit) == (fs, "uV")
    assert_allclose(recording.samples, COUNTS / 10, atol=1e-9)


@pytest.mark.parametrize(
    "fields", [{"low": "", "high": ""}, {"low": "5", "high": "5"}, {"least": "32767"}]
)
def test_counts_never_pass_for_microvolts(edf, fields):
    with pytest.warns(UserWarning, match="not calibrated"):
        recording = read_recording(edf(**fields))
    assert recording.unit == "counts"
    assert_array_equal(recording.samples, COUNTS)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_unit_beyond_ascii(edf, encoding):
    assert read_recording(edf(unit="\N{MICRO SIGN}V".encode(encoding))).unit == "\N{MICRO SIGN}V"


def test_channels_of_one_name_are_chosen_by_number(edf):
    path = edf(labels=["Cz", "Cz"])
    with pytest.raises(ValueError, match=r"1 \('Cz'\), 2 \('Cz'\), by its number"):
        read_recording(path, "Cz")
    assert_allclose(read_recording(path, "2").samples, COUNTS / 5, atol=1e-9)


def test_annotations_alone_are_no_signal(edf):
    with pytest.raises(ValueError, match="annotations but no signal"):
        read_recording(edf(labels=[], onsets=range(10), duration="0"))


def test_an_interrupted_file_keeps_its_time(edf):
    path = edf(onsets=[0, 1, 2.25, *(np.arange(7) + 3e7)], kind="EDF+D")
    with pytest.raises(ValueError, match=r"gap from 3\.25 to 30000000\.00 s"):
        read_recording(path)
    expected = np.r_[COUNTS[:200], [np.nan] * 25, COUNTS[200:300]] / 10
    assert_allclose(read_recording(path, stop=3.25).samples, expected, atol=1e-9)
    with pytest.raises(ValueError, match="missing or overlap"):
        read_recording(edf(onsets=[0] * 10, kind="EDF+D"))
