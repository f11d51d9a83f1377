"""Files as people save them give the values of the clean file, or a sentence that says why not."""

import csv
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from workbench.readers import read_recording, read_spikes, read_trials
from workbench.readers._formats import detect, excel

NAN = np.nan
CLEAN = "subject,correct,rt\nZoë,1,0.5\nZoë,0,1.25\nZoë,,\n007,1,2\n007,0,0.75\n"
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def assert_clean(path, **options):
    trials = read_trials(path, "correct", "rt", ["subject"], **options)
    assert trials["subject"].tolist() == ["Zoë"] * 3 + ["007"] * 2
    assert_array_equal(trials["correct"], [1, 0, NAN, 1, 0])
    assert_array_equal(trials["rt"], [0.5, 1.25, NAN, 2, 0.75])


def coded(yes, no):
    return CLEAN.replace(",1,", f",{yes},").replace(",0,", f",{no},")


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.5", '"0,5"')
    .replace("1.25", '"1,25"')
    .replace("0.75", '"0,75"'),
    "aligned by spaces": CLEAN.replace(",,", ",NA,NA").replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# by hand, in 2024\n% rig 2\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "titles": "Maze, week 2\nRats,12,\n,,\n\n" + CLEAN,
    "units": f"{HEADER}\n,,(s)\n{BODY}",
    "dashes for units": f"{HEADER}\n-,-,-\n{BODY}",
    "units in words": f"{HEADER}\n-,-,seconds\n{BODY}",
    "numbers above the header": "1,1,2\n0,0,1\n" + CLEAN,
    "flags of E-Prime": "STRING,INTEGER,STRING\nSUBJECT,VARIABLE,VARIABLE\n1,2,2\n" + CLEAN,
    "empty rows": CLEAN.replace("\n007", "\n\n,,\n  \n007") + ",,\n\n",
    "repeated header": CLEAN.replace("007,1", f"{HEADER}\n007,1"),
    "spaces and case": " Subject ,CORRECT\u00a0, Rt\n" + BODY.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row names of R": HEADER.replace(",", "\t")
    + "".join(f"\n{n},{row}".replace(",", "\t") for n, row in enumerate(BODY.split(), 1)),
    **{
        f"{yes}/{no}": coded(yes, no)
        for yes, no in [("1.0", "0.0"), ("TRUE", "FALSE"), ("Yes", "no"), ("correct", "Incorrect")]
    },
    **{
        f"missing as {na}": CLEAN.replace(",,", f",{na},{na}")
        for na in ["NA", "N/A", "n/a", "NaN", "#N/A", "null", "None", ".", "-"]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(save, form):
    assert_clean(save(FORMS[form]))


def test_a_code_page_is_announced_or_given(save):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert_clean(save(CLEAN.encode("cp1252")))
    path = save(CLEAN.replace("Zoë", "Зоя").encode("cp1251"))
    assert read_trials(path, "correct", by=["subject"], encoding="cp1251").iloc[0, 0] == "Зоя"


@pytest.mark.parametrize("title", ["", "Day one\n"])
@pytest.mark.parametrize("body", ["1\n1\n0\n", "correct\ncorrect\nincorrect\n"])
def test_the_heading_correct_is_not_an_outcome(save, title, body):
    assert read_trials(save(f"{title}correct\n{body}"), "correct")["correct"].tolist() == [1, 1, 0]


def test_a_blank_row_is_a_missed_trial_unless_another_column_would_show_it(save):
    with pytest.warns(UserWarning, match="from row 3, keep their place"):
        trials = read_trials(save("correct,rt\n1,0.5\n,\n\n0,0.7\n,\n"), "correct", "rt")
    assert_array_equal(trials["correct"], [1, NAN, 0])
    trials = read_trials(save("trial,correct\n1,1\n,\n2,\n3,0\n"), "correct")
    assert_array_equal(trials["correct"], [1, NAN, 0])


def test_names_stay_text(save):
    path = save('who,correct\nNA,1\n#4,0\n"Smith, J",1\n1e3,0\n')
    names = read_trials(path, "correct", by=["who"])["who"]
    assert names.tolist() == ["NA", "#4", "Smith, J", "1e3"]
    with pytest.warns(UserWarning, match="'Ann' and 'ann' are kept apart"):
        read_trials(save("who,correct\nAnn,1\nann,0\n"), "correct", by=["who"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3\n-2\n7\n", [3, -2, 7]),
        ("3,-2,7,1.5\n", [3, -2, 7, 1.5]),
        ("eeg\n3,25\n-2,5\n7\n", [3.25, -2.5, 7]),
        ("3,25\n-2,05\n", [3.25, -2.05]),
        ("eeg\n1.5\n\n2.5\n\n\n", [1.5, NAN, 2.5]),
        ('eeg\n""\n1.5\n2.5\n', [NAN, 1.5, 2.5]),
        ("eeg\r\r\n" + "1\r\r\n" * 6, [1] * 6),
        ("time,eeg\n0,1\n1,\n2,3\n", [1, NAN, 3]),
        ("time,eeg\n-,-\n0,1\n1,2\n", [1, 2]),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5]),
        ("time;eeg\n0;1.234,5\n1;\u22122,5\n", [1234.5, -2.5]),
        ('time,eeg\n0,"1,234.5"\n1,1e-3\n', [1234.5, 0.001]),
        ("time eeg\n0 1,5\n1 2,25\n", [1.5, 2.25]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*keep their place")
def test_samples_in_text(save, text, expected):
    assert_array_equal(read_recording(save(text), fs=1).samples, expected)


@pytest.mark.parametrize(
    ("statement", "rate"),
    [
        ("%Sample Rate = 250 Hz", 250),
        ("# fs: 0.5 kHz", 500),
        ("Sampling frequency (Hz),256", 256),
        ("# sampling_rate = 173.61", 173.61),
    ],
)
def test_a_stated_rate_is_used_and_may_not_be_contradicted(save, statement, rate):
    path = save(f"{statement}\n%Board = 3\nSample Index, Oz (uV)\n0, 1.5\n1, 2.5\n")
    recording = read_recording(path, "oz")
    assert (recording.fs, recording.unit, recording.samples.tolist()) == (rate, "uV", [1.5, 2.5])
    with pytest.raises(ValueError, match=f"states a sampling rate of {rate} Hz, not 100"):
        read_recording(path, fs=100)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (coded(2, 1), r"column 'correct', row 2: '2' is not an outcome .*--correct-value"),
        (coded("hit", "miss"), r"row 2: 'hit' is not an outcome"),
        ("Title\n\n" + CLEAN.replace("1.25", "slow"), r"column 'rt', row 5: 'slow' is not a num"),
        (CLEAN.replace("0.5", "#DIV/0!"), r"row 2: '#DIV/0!' is not a number"),
        (CLEAN.replace("1.25", "1e999"), r"row 3: '1e999' is infinite"),
        (CLEAN.replace("1.25", "1,25"), r"row 3 has 4 cell\(s\) where the table has 3"),
        (CLEAN.replace("007,1", '"007,1'), r"row 5 opens a quotation"),
        (CLEAN.replace("007,1", ",1"), r"column 'subject', row 5: '' is blank"),
        (CLEAN.replace(",", " "), r"row 4 has 1 cell"),
        ("subject\tcorrect\trt\na\t1\t1,250\na\t0\t980\n", r"row 2: '1,250' may hold decimals or"),
        ("subject;correct;rt\na;1;1.250\na;0;980\n", r"row 2: '1.250' may hold decimals or"),
        (CLEAN.replace("rt", "latency"), r"no column 'rt'; choose from 'subject', 'correct', 'lat"),
        ("subject,correct,rt,rt\na,1,2,3\n", r"2 columns that match 'rt'"),
        ("subject,correct,rt\n1,1,0,5\n2,0,1,5\n", r"row 2 has 4 cell"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
        (b"\x80\x04\x95pickle", "no known format"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
    ],
)
def test_faults_name_the_file_the_place_and_the_remedy(save, content, message):
    with pytest.raises(ValueError, match=rf"data\.csv.*{message}"):
        read_trials(save(content), "correct", "rt", ["subject"])


@pytest.mark.parametrize(
    ("text", "fs", "message"),
    [
        ("time,Oz\n0,1\n0.004,2\n", None, "states no sampling rate"),
        ("Oz,Pz\n1,2\n3,4\n", 1, "name one .* from 'Oz', 'Pz'"),
        ("Oz\n#DIV/0!\n1.5\n2.5\n", 1, "row 2: '#DIV/0!'"),
        ("Oz\nabout 2.5\n1.5\n2.5\n", 1, "row 2: 'about 2.5'"),
        ("Oz\n1.5\n2.5\n", -1, "positive number of Hz"),
    ],
)
def test_recordings_are_not_guessed_at(save, text, fs, message):
    with pytest.raises(ValueError, match=message):
        read_recording(save(text), fs=fs)


ROWS = [
    ["Subject", "Correct", "RT"],
    ["Zoë", True, 0.5],
    ["Zoë", False, "1,25"],
    ["Zoë", None, "#N/A"],
    [],
    ["007", 1, 2],
    ["007", "no", 0.75],
]


def test_the_sheet_with_the_columns_is_found(workbook):
    offset = [["Maze"], [], *([None, *row] for row in ROWS)]
    assert_clean(workbook(notes=[["weight"], [31]], data=offset))


def test_two_fitting_sheets_are_not_guessed_between(workbook):
    path = workbook(monday=ROWS[:2], tuesday=ROWS)
    with pytest.raises(ValueError, match="'monday', 'tuesday'; name the one"):
        assert_clean(path)
    assert_clean(path, sheet="Tuesday")


def test_a_formula_never_computed_is_not_a_missing_value(workbook):
    with pytest.raises(ValueError, match=r"row 8: '=1\+1' is not a number"):
        assert_clean(workbook(data=[*ROWS, ["007", 1, "=1+1"]]))


def test_size_limits(workbook, save, monkeypatch):
    monkeypatch.setattr(excel, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacks to .* over the limit of 1,000"):
        assert_clean(workbook(data=ROWS))
    monkeypatch.setattr(detect, "MAX_FILE_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit of 10"):
        assert_clean(save(CLEAN))


@pytest.mark.parametrize(
    "text", ["0,1,0\n2,0,1\n", "trial,b1,b2,b3\n1,0,1,0\n2,2,0,1\n", ",0,1,2\n0,0,1,0\n1,2,0,1\n"]
)
def test_spikes_as_a_matrix(save, text):
    assert_array_equal(read_spikes(save(text)), [[0, 1, 0], [2, 0, 1]])


@pytest.mark.parametrize("text", ["1,0.25\n3,0.5\n", "Time (s);Trial\n0,25;1\n0,5;3\n"])
def test_spikes_as_rows(save, text):
    expected = pd.DataFrame({"trial": ["1", "3"], "time": [0.25, 0.5]})
    pd.testing.assert_frame_equal(read_spikes(save(text)), expected)


def test_spike_times_are_not_taken_for_counts(save):
    with pytest.raises(ValueError, match=r"row 1: '0\.25' is not a count"):
        read_spikes(save("0.25,0.5,0.75\n0.1,0.2,0.3\n"))


def test_full_width_digits_and_a_shouted_unit(save):
    first = "1.5".translate({code: code + 0xFEE0 for code in range(0x21, 0x7F)})
    recording = read_recording(save(f"O1 (UV)\n{first}\n2\n3\n"), fs=1)
    assert (recording.samples.tolist(), recording.unit) == ([1.5, 2, 3], "UV")


def test_trial_numbers_match_however_they_are_spelled(save):
    spikes = read_spikes(save("trial,time\n1.0,0.1\n02,0.2\n3.000e+00,0.3\n"))
    trials = read_trials(save("trial,correct\n01,1\n2.0,0\n3,1\n"), "correct")
    assert spikes.trial.tolist() == trials.index.tolist() == ["1", "2", "3"]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("item", ["1,2;", "1.5 ", '{"x": 3}, ', "7\t8\n", "9"])
@pytest.mark.parametrize("usual", [0, 9])
def test_a_long_cell_changes_nothing(save, separator, item, usual):
    rows = [[*line.split(","), item * usual] for line in CLEAN.splitlines()]
    rows[0][-1] = "gaze"
    rows[-2][-1] = item * (140_000 // len(item))
    with (path := save("")).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    limit = csv.field_size_limit()
    assert_clean(path)
    assert csv.field_size_limit() == limit < 140_000


def test_a_strict_workbook_is_named_as_such(workbook, tmp_path):
    plain = workbook(trials=[["correct"], [1], [0]])
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                usual = b"schemas.openxmlformats.org/%b/2006" % part
                xml = xml.replace(usual, b"purl.oclc.org/ooxml/" + part)
            new.writestr(name, xml)
    with pytest.raises(ValueError, match=r"Strict Open XML.*plain Excel Workbook"):
        read_trials(tmp_path / "strict.xlsx", "correct")
