"""NumPy, MATLAB, EDF and BDF files."""

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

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
    with pytest.raises(ValueError, match="gaps between its records"):
        read_recording(night, "Temp")
