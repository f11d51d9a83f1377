"""The rate and the gaps, from time stamps and sample counters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from workbench.readers import read_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*keep their place")
ALL = np.arange(1280)
BROKEN = np.r_[0:640, 13440:14080]
EPOCH = 1.7e9


def value(places):
    """Each sample tells its own place."""
    return places * 37 % 1009.0


def in_place(recording, places):
    assert_array_equal(np.flatnonzero(~np.isnan(recording.samples)), places)
    assert_array_equal(recording.samples[places], value(places))


def dated(seconds, spelling):
    return (pd.Timestamp("2024-03-01 23:59:58") + pd.to_timedelta(seconds, "s")).strftime(spelling)


def arrivals(places, fs, packet, seed):
    """Each packet is stamped when it arrives, up to 40 ms late and never out of turn."""
    late = np.random.default_rng(seed).uniform(0, 0.04, places[-1] // packet + 1)
    sent = (places // packet + 1) * packet / fs
    return np.round(EPOCH + np.maximum.accumulate(sent + late[places // packet]), 3)


@pytest.fixture
def table(tmp_path):
    def table(places, columns, top="", **options):
        frame = pd.DataFrame({**columns, "Cz": value(places)})
        (tmp_path / "data.csv").write_text(top + frame.to_csv(index=False, **options))
        return tmp_path / "data.csv"

    return table


@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        ("time", lambda t: np.round(t, 5)),
        ("timestamps", lambda t: np.round(EPOCH + t, 3)),
        ("Timestamp", lambda t: np.round(1000 * (EPOCH + t))),
        ("Time (ms)", lambda t: 1000 * t),
        ("lsl_timestamp_us", lambda t: np.round(1e6 * t)),
        ("TimeStamp", lambda t: dated(t, "%Y-%m-%d %H:%M:%S.%f").str.removesuffix(".000000")),
        ("datetime", lambda t: dated(t, "%d-%b-%Y %H:%M:%S.%f")),
        ("Zeit", lambda t: dated(t, "%d.%m.%Y %H:%M:%S,%f")),
        ("Time", lambda t: dated(t, "%H:%M:%S.%f").str[:-3]),
    ],
)
def test_stamps_give_the_rate_and_the_gap(table, heading, spell):
    with pytest.warns(UserWarning, match="100 s of 110 s are missing"):
        recording = read_recording(table(BROKEN, {heading: spell(BROKEN / 128)}))
    assert recording.fs == 128
    in_place(recording, BROKEN)


@pytest.mark.parametrize("fs", [173.61, 256, 512, 600, 800, 1000, 2048])
def test_rounding_to_milliseconds_is_no_gap(table, fs):
    places = np.arange(3000)
    recording = read_recording(table(places, {"time": np.round(places / fs, 3)}))
    assert recording.fs == pytest.approx(fs, rel=1e-4)
    in_place(recording, places)


def test_a_rate_that_disagrees_with_the_stamps_is_not_believed(table):
    path = table(ALL, {"time": ALL / 128})
    with pytest.warns(UserWarning, match="--fs says 256 Hz, which disagrees with the 128 Hz"):
        assert read_recording(path, fs=256).fs == 128
    with pytest.raises(ValueError, match="the time axis, not a signal; choose from 'Cz'"):
        read_recording(path, "time")


def test_a_unit_of_time_is_not_guessed_in_silence(table):
    with pytest.warns(UserWarning, match="read as milliseconds"):
        assert read_recording(table(ALL, {"Time": ALL / 0.128})).fs == 128
    assert read_recording(table(ALL, {"Time": ALL / 0.128}), fs=128).fs == 128
    with pytest.raises(ValueError, match="states no sampling rate"):
        read_recording(table(ALL, {"time": ALL}))


@pytest.mark.parametrize(
    ("heading", "count"),
    [
        ("Sample Index", lambda n: n % 256),
        ("COUNTER", lambda n: n % 129),
        ("Sample Index", lambda n: 2 * n % 256),
        ("package_num", lambda n: n // 2 % 99 + 101),
        ("time", lambda n: np.round(n / 128, 3)),
    ],
)
def test_lost_packets_keep_their_place(table, heading, count):
    places = ALL[ALL % 50 < 44]
    in_place(read_recording(table(places, {heading: count(places)}), fs=128), places)


@pytest.mark.parametrize("seed", range(3))
def test_stamps_in_bursts_show_only_real_gaps(table, seed):
    places = np.r_[0:2400, 4800:7200]
    stamps = arrivals(places, 256, 12, seed)
    stamps[600:1080] = stamps[1080]  # The link stalls, and then catches up.
    stamps[3000] = 0
    recording = read_recording(table(places, {"timestamps": stamps}))
    assert recording.fs == pytest.approx(256, rel=0.01)
    seen = np.flatnonzero(~np.isnan(recording.samples))
    assert_array_equal(np.flatnonzero(np.diff(seen) > 1), [2399])
    assert seen[2400] == pytest.approx(4800, abs=30)


def test_a_counter_places_small_gaps_and_stamps_the_whole_turns(table):
    places = np.r_[0:700, 703:1500, 2600:3500]
    clocks = {"Sample Index": places % 256, "Timestamp": arrivals(places, 250, 1, 0)}
    top = "%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\n"
    in_place(read_recording(table(places, clocks, top)), places)


def test_clocks_without_headings(tmp_path):
    places = ALL[ALL % 50 < 45]
    columns = [places % 256, value(places), dated(places / 250, "%H:%M:%S.%f")]
    pd.DataFrame(dict(enumerate(columns))).to_csv(tmp_path / "a.txt", header=False, index=False)
    recording = read_recording(tmp_path / "a.txt")
    assert recording.fs == 250
    in_place(recording, places)


def test_rows_that_are_no_samples(table):
    path = table(ALL, {"TimeStamp": ALL / 128, "Elements": ""})
    lines = path.read_text().splitlines()
    lines[500:500] = [f"{499 / 128},/muse/elements/blink,", lines[500]]
    path.write_text("\n".join([lines[0], "-,-,-", *lines[1:]]))
    with pytest.warns(UserWarning, match="1 row.s. repeat the one before"):
        in_place(read_recording(path), ALL)


def test_time_that_runs_backwards_or_starts_again(table):
    with pytest.warns(UserWarning, match="runs backwards"):
        in_place(read_recording(table(ALL[::-1], {"time": ALL[::-1] / 128})), ALL)
    with pytest.warns(UserWarning, match="goes back 4 time.s., first at 2 s"):
        in_place(read_recording(table(ALL, {"time": ALL % 256 / 128})), ALL)


def test_a_gap_of_a_year_is_refused_and_either_side_can_be_read(table):
    year = 365 * 86400
    path = table(ALL, {"time": ALL / 128 + year * (ALL >= 640)})
    with pytest.raises(ValueError, match=r"gap from 5\.00 to 31536005\.00 s, too long"):
        read_recording(path)
    assert_array_equal(read_recording(path, stop=5).samples, value(ALL[:640]))
    after = read_recording(path, start=year + 5)
    assert after.start == year + 5
    assert_array_equal(after.samples, value(ALL[640:]))


def test_the_waits_between_evenly_stamped_bursts_are_no_gaps(table):
    places = np.arange(6000)
    stamps = arrivals(places, 256, 12, 0) + places % 12 * 5e-4
    recording = read_recording(table(places, {"timestamps": stamps}))
    assert recording.fs == 256
    in_place(recording, places)


def test_a_heading_alone_makes_no_clock(table):
    path = table(ALL, {"t": np.sin(ALL), "Sample Index": ALL % 256})
    assert read_recording(path, "t", 128).samples[1] == pytest.approx(np.sin(1))
    with pytest.warns(UserWarning, match="'t' does not advance"):
        in_place(read_recording(path, "Cz", 128), ALL)
    with pytest.raises(ValueError, match="not a signal"):
        read_recording(path, "Sample Index", 128)


def test_a_rate_that_may_be_a_thousand_times_higher_is_doubted(table):
    path = table(ALL, {"Time": ALL / 10})
    with pytest.warns(UserWarning, match="states no unit, and is read as seconds"):
        assert read_recording(path).fs == 10
    assert read_recording(path, fs=10_000).fs == 10_000


def test_a_headset_logged_once_a_second_is_refused(table):
    path = table(ALL, {"TimeStamp": EPOCH + ALL, "RAW_TP9": value(ALL)})
    with pytest.raises(ValueError, match="interval set to Constant"):
        read_recording(path, "RAW_TP9")


def test_channels_may_lie_in_rows(tmp_path):
    rows = pd.DataFrame({"Time (ms)": 4 * ALL, "Cz": value(ALL), "O1": 0}).T
    rows.to_csv(tmp_path / "rows.txt", sep="\t", header=False)
    recording = read_recording(tmp_path / "rows.txt", "Cz")
    assert recording.fs == 250
    in_place(recording, ALL)


def spoil(cells, rows, text):
    cells = np.array(cells, dtype=object)
    cells[rows] = text
    return cells


@pytest.mark.parametrize("rows", [[0], [5, 6, 700], [1279]])
@pytest.mark.parametrize(
    ("stamps", "text"),
    [
        (BROKEN / 128, "#VALUE!"),
        (BROKEN / 128, "inf"),
        (dated(BROKEN / 128, "%H:%M:%S.%f"), "#DIV/0!"),
        (dated(BROKEN / 128, "%Y-%m-%d %H:%M:%S.%f"), "Err:502"),
    ],
)
def test_a_few_spoilt_stamps_cost_neither_the_rate_nor_the_gaps(table, stamps, text, rows):
    with pytest.warns(UserWarning, match=f"first '{text}' in row {rows[0] + 2}\\."):
        recording = read_recording(table(BROKEN, {"time": spoil(stamps, rows, text)}))
    assert recording.fs == 128
    in_place(recording, BROKEN)


@pytest.mark.parametrize("packet", [1, 4])
def test_a_spoilt_count_hides_no_loss_and_makes_none(table, packet):
    places = np.r_[0:600, 620:1280]
    counter = spoil(places // packet % 256, [0, 8, 255, 256, 700], "#REF!")
    with pytest.warns(UserWarning, match="5 cell"):
        in_place(read_recording(table(places, {"counter": counter}), fs=128), places)


def test_spoilt_stamps_in_a_workbook_or_under_no_heading(table, tmp_path):
    moments = pd.Timestamp("2024-03-01") + pd.to_timedelta(ALL[:200] * 10, "ms")
    frame = pd.DataFrame({"time": spoil(moments, [0], "#VALUE!"), "Cz": value(ALL[:200])})
    frame.to_excel(tmp_path / "data.xlsx", index=False)
    bare = table(ALL[:200], {"time": spoil(ALL[:200] / 100, [9], "#VALUE!")}, header=False)
    for path in (tmp_path / "data.xlsx", bare):
        with pytest.warns(UserWarning, match="cannot be read"):
            assert read_recording(path).fs == 100


def test_stamps_that_are_often_spoilt_are_not_trusted(table):
    path = table(ALL, {"time": spoil(ALL / 128, ALL[5::10], "#VALUE!")})
    with pytest.warns(UserWarning, match="not used"), pytest.raises(ValueError, match="--fs"):
        read_recording(path)


@pytest.mark.parametrize("columns", [{"time": ALL / 128}, {"counter": ALL}])
def test_rows_of_totals_are_no_samples(table, columns):
    lines = (path := table(ALL, columns)).read_text().splitlines()
    path.write_text("\n".join([*lines[:500], "Subtotal,9999", *lines[500:], "Total,99999"]))
    with pytest.warns(UserWarning, match="2 cell.*'Subtotal' in row 501. Their rows are left out"):
        in_place(read_recording(path, fs=128), ALL)
