"""NumPy, MATLAB and WAV files, and formats that are not read."""

import io
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from workbench.readers import read_recording, read_spikes, read_trials

SAMPLES = np.array([30000, -30000, 5, 7, -9], dtype=np.int16)


def save_hdf5_mat(path, variables):
    """Version 7.3 as MATLAB lays it out: a 512-byte banner, then transposed HDF5 datasets."""

    def store(group, name, value):
        if isinstance(value, dict):
            for field, inner in value.items():
                store(group.require_group(name), field, inner)
        elif scipy.sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = value.shape[0]
            node["data"], node["ir"], node["jc"] = value.data, value.indices, value.indptr
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], dtype=np.uint16)
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        elif np.asarray(value).dtype == object:
            cells = group.file.require_group("#refs#")
            for n, cell in enumerate(value):
                store(cells, f"{name}{n}", cell)
            group[name] = np.array(
                [[cells[f"{name}{n}"].ref for n in range(len(value))]], h5py.ref_dtype
            )
        else:
            group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[scipy.io.savemat, save_hdf5_mat], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def mat(**variables):
        request.param(tmp_path / "data.mat", variables)
        return tmp_path / "data.mat"

    return mat


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "data.npy", array)
        return tmp_path / "data.npy"

    return npy


@pytest.mark.parametrize("shape", [(5,), (5, 1), (1, 5)])
def test_integer_vectors_lying_or_standing(mat, npy, shape):
    for recording in (
        read_recording(mat(eeg=SAMPLES.reshape(shape), Fs=250)),
        read_recording(npy(SAMPLES.reshape(shape)), fs=250),
    ):
        assert (recording.fs, recording.samples.dtype) == (250, float)
        assert_array_equal(recording.samples, SAMPLES)


@pytest.mark.parametrize("axis", [0, 1])
def test_channels_of_a_matrix(mat, npy, axis):
    channels = np.stack([SAMPLES * 0, SAMPLES], axis=axis)
    path = mat(EEG={"data": channels, "srate": 128.0, "setname": "rest"})
    assert_array_equal(read_recording(path, "data:2").samples, SAMPLES)
    assert read_recording(path, "EEG.data:1").fs == 128
    assert_array_equal(read_recording(npy(channels), "2", 1).samples, SAMPLES)
    with pytest.raises(ValueError, match=r"from 'EEG\.data:1', 'EEG\.data:2'\.$"):
        read_recording(path)


def test_trials_in_matlab_variables(mat):
    names = np.array(["Zoë", "Zoë", "b"], dtype=object)
    path = mat(who=names, day=[1.0, 2.0, 2.0], Yb=[1, np.nan, 0], short=[1, 2])
    trials = read_trials(path, "yb", by=["who", "day"])
    assert trials[["who", "day"]].to_numpy().tolist() == [["Zoë", "1"], ["Zoë", "2"], ["b", "2"]]
    assert_array_equal(trials["yb"], [1, np.nan, 0])
    with pytest.raises(ValueError, match="3 in 'Yb' and 2 in 'short'"):
        read_trials(path, "Yb", "short")


def test_an_array_of_structs_is_a_table(tmp_path):
    records = np.array([(1, 0.5), (0, np.empty(0))], dtype=[("correct", "O"), ("rt", "O")])
    scipy.io.savemat(tmp_path / "data.mat", {"trials": records})
    assert_array_equal(read_trials(tmp_path / "data.mat", "correct", "rt"), [[1, 0.5], [0, np.nan]])


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_matrix])
def test_spike_matrices_keep_their_orientation(mat, form):
    raster = [[0.0, 1, 0], [2, 0, 1]]
    assert_array_equal(read_spikes(mat(raster=form(raster), dt=0.001)), raster)


def test_nothing_is_unpickled(npy, tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(ValueError, match="pickled Python objects"):
        read_recording(npy(np.array([Touch()])), fs=1)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 3)), "time axis is unclear"),
        (np.ones((2, 3, 4)), "time axis is unclear"),
        (np.array([1, np.inf]), "row 2: 'inf' is infinite"),
        (np.array([1 + 2j, 3]), "row 1: .* is not a number"),
        (np.full(3, np.nan), "holds no samples"),
    ],
)
def test_arrays_that_are_no_signal(npy, array, message):
    with pytest.raises(ValueError, match=message):
        read_recording(npy(array), "1", 1)


def test_a_huge_array_is_refused_by_its_shape(tmp_path):
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("eeg", shape=(1, 10**13), dtype=float, chunks=(1, 1000))
    with pytest.raises(ValueError, match="over the limit of 500,000,000"):
        read_recording(tmp_path / "huge.mat", fs=1)


def test_files_cut_short(mat, npy):
    for path in (mat(eeg=np.arange(1000.0)), npy(np.arange(1000.0))):
        path.write_bytes(path.read_bytes()[:2000])
        with pytest.raises(ValueError, match="cannot be read as"):
            read_recording(path, fs=1)


def test_a_matlab_string_beside_the_signal_does_not_matter(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    handle = io.BytesIO()
    scipy.io.savemat(handle, {"x": np.uint32([1, 2])})
    flags = element(6, struct.pack("<II", 17, 0))  # 17 is the class of objects.
    names = b"".join(element(1, word) for word in (b"note", b"MCOS", b"string"))
    path = tmp_path / "data.mat"
    scipy.io.savemat(path, {"eeg": SAMPLES, "fs": 250})
    path.write_bytes(path.read_bytes() + element(14, flags + names + handle.getvalue()[128:]))
    assert_array_equal(read_recording(path, "eeg").samples, SAMPLES)


def test_the_rate_beside_a_channel_outranks_others(mat):
    path = mat(eeg={"trace": SAMPLES, "fs": 500.0}, video={"fs": 30.0})
    assert read_recording(path, "trace").fs == 500


def test_a_time_vector_gives_the_rate_and_is_no_signal(mat, npy):
    time = np.arange(200) / 250
    for path in (mat(t=time, eeg=np.sin(60 * time)), npy(np.c_[time, np.sin(60 * time)])):
        recording = read_recording(path)
        assert recording.fs == 250
        assert_array_equal(recording.samples, np.sin(60 * time))


@pytest.mark.parametrize("kind", [np.int16, np.float32])
def test_wav(tmp_path, kind):
    wavfile.write(tmp_path / "two.wav", 1000, np.c_[SAMPLES * 0, SAMPLES].astype(kind))
    recording = read_recording(tmp_path / "two.wav", "2")
    assert recording.fs == 1000
    assert_array_equal(recording.samples, SAMPLES)


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(
    ("bits", "width"),
    [(4, 1), (8, 1), (12, 2), (16, 2), (20, 3), (24, 3), (24, 4), (32, 4), (48, 6)],
)
def test_a_wav_is_in_counts_of_its_own_depth(tmp_path, bits, width, extensible, order):
    counts = [-(2 ** (bits - 1)), -1, 0, 3, 2 ** (bits - 1) - 1]
    words = [count << (8 * width - bits) for count in counts]
    if width == 1:
        data = bytes(word + 128 for word in words)
    else:
        data = b"".join(word.to_bytes(width, order, signed=True) for word in words)
    mark = "<" if order == "little" else ">"
    tag, stated = (0xFFFE, 8 * width) if extensible else (1, bits)
    form = struct.pack(f"{mark}HHIIHH", tag, 1, 500, 500 * width, width, stated)
    if extensible:
        form += struct.pack(f"{mark}HHIIHH", 22, bits, 0, 1, 0, 16)
        form += bytes.fromhex("800000aa00389b71")

    def chunk(name, body):
        return name + len(body).to_bytes(4, order) + body + bytes(len(body) % 2)

    body = b"WAVE" + chunk(b"JUNK", b"fmt  ") + chunk(b"fmt ", form) + chunk(b"data", data)
    (tmp_path / "one.wav").write_bytes(chunk(b"RIFF" if order == "little" else b"RIFX", body))
    recording = read_recording(tmp_path / "one.wav")
    assert_array_equal(recording.samples, counts)
    assert recording.unit == "counts"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.dat", b"XDF:1,2\n3,4\n", "an XDF recording"),
        ("run.csv", b"\x1f\x8b\x08\0", "an archive"),
        ("run.fdt", b"\0\0\x80?", r"give the \.set file"),
        ("run.vmrk", b"[Marker Infos]\nMk1=Stimulus,S1,5,1,0\n", r"give the \.vhdr file"),
        ("run.hea", b"100 2 360 650000\n", "a WFDB header"),
        ("run.txt", b"<!DOCTYPE html>\n1\n2\n", "an XML or HTML page"),
    ],
)
def test_formats_that_are_not_read_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_recording(tmp_path / name, fs=100)
