"""Exports in the layouts of experiment software give their trials, and nothing but their trials."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from workbench.analysis._curves.spike_counts import spike_rates
from workbench.cli import main
from workbench.readers import read_trials
from workbench.readers._tables.arrays import frame_table
from workbench.readers._trials.spikes import open_spikes
from workbench.readers._trials.trials import trials_in

NAN = np.nan
Y = [0, 1, 0, 0, 1, 1, 1, 1]


def lines(pattern, values=Y):
    return "".join(pattern.format(y=y, n=n, c="ab"[n % 2]) for n, y in enumerate(values, 1))


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, **options):
        """The trials, and all that was said about them."""
        (tmp_path / "data.txt").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trials = read_trials(tmp_path / "data.txt", *columns or ["ok"], **options)
        return trials, " ".join(str(warning.message) for warning in caught)

    return read


EXPORTS = {
    "instructions first": ("word,ok,instr.rt\n" + ",,2.5\n" * 40 + lines("red,{y},\n"), 40),
    "a survey last": ("colour,ok,survey.rt\n" + lines("{c},{y},\n") + ",,2.5\n" * 9, 9),
    "only another routine's column": ("ok,intro.rt,who\n,2.5,7\n" + lines("{y},,7\n"), 1),
    "a practice loop": (
        "word,prac.thisN,trials.thisN,prac.corr,ok\n"
        + lines("{c},{n},,1,\n")
        + lines("{c},,{n},,{y}\n"),
        8,
    ),
    "another procedure": (
        "Procedure[Trial],Rate.RT,ok\n" + lines("Choose,NULL,{y}\nRate,50{n},NULL\n"),
        8,
    ),
    "fixations and feedback": ("trial_type,ok\n" + lines("cross,\nkeys,{y}\nsmiley,\n"), 16),
    "a task named on trials alone": ("elapsed,task,ok\n" + lines("{n}0,,\n{n}5,go,{y}\n"), 8),
    "a cross between stimuli": ("stimulus,ok\n" + lines("<p>+</p>,null\n{n}.png,{y}\n"), 8),
    "fixations scored as wrong": (
        "Index,Trial Number,Zone Type,ok\n1,BEGIN TASK,,0\n"
        + lines("{n}0,{n},fixation,0\n{n}5,{n},response_keyboard,{y}\n")
        + "99,END TASK,,0\nEND OF FILE\n",
        11,
    ),
    "a welcome": ("stimulus,ok\nWelcome! Press any key,\n" + lines("{c}.png,{y}\n"), 1),
    "a total": ("trial,ok\n" + lines("{n},{y}\n") + "Mean,0.625\n", 1),
    "a last sentence": ("trial,ok\n" + lines("{n},{y}\n") + "Saved at noon,\n", 1),
    "a last sentence alone": ("trial,ok\n" + lines("{n},{y}\n") + "Saved at noon\n", 1),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_rows_that_are_not_trials_are_left_out_and_counted(read, export):
    text, others = EXPORTS[export]
    trials, said = read(text)
    assert trials.ok.tolist() == Y
    assert f"left out {others} of {others + 8} rows" in said
    assert "--" not in said


@pytest.mark.parametrize(
    ("header", "answered", "missed"),
    [
        ("word,key_resp.keys,key_resp.rt,ok", "{c},left,0.5,{y}", "green,None,,"),
        ("trial_type,response,rt,ok", "keys,f,500,{y}", "keys,null,null,null"),
        ("subject,lever,ok", "7,{c},{y}", "7,,"),
        ("subject,lever,note,ok", "7,{c},,{y}", "7,,fell asleep,"),
        ("event_type,ok", "answer,{y}", "timeout,"),
        ("subject,Timed Out,ok", "7,,{y}", "7,1,"),
        ("subject,force,ok", "7,{n}.5,{y}", "7,,"),
        ("trial_type,ok", "{c},{y}", "rare,"),
    ],
)
def test_a_missed_trial_keeps_its_place(read, header, answered, missed):
    trials, said = read(f"{header}\n{missed}\n" + lines(answered + "\n"))
    assert_array_equal(trials.ok, [NAN, *Y])
    assert not said


def test_rows_without_a_condition_do_not_block_by(read):
    text = "group,ok,instr.rt\n,,2.5\n" + lines("{c},{y},\n") + "END OF FILE,,\n"
    assert read(text, "ok", None, ["group"])[0].group.tolist() == ["b", "a"] * 4


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("n,ok\n" + lines("{n}0,\n{n}5,{y}\n"), "8 of 16 rows have no outcome"),
        ("Zone Type,ok\n" + lines("timer,0\nkeys,{y}\n"), '--where "Zone Type!=timer"'),
        ("Procedure,ok\nPracProc,1\n" + lines("Main,{y}\n"), "looks like practice"),
        ("trial,ok\n3,1\n2,0\n1,0\n", "'trial' runs backwards; give --trial trial"),
        ("trial,ok\n1,1\n10,0\n2,0\n3,1\n", "'trial' is out of order at row 4"),
        ("trial,ok\n1,1\n2,0\n1,0\n2,1\n", "starts again at row 4"),
        ("trial,ok\n1,1\n1,0\n2,0\n2,1\n", "repeats at row 3"),
        ("subject,ok\n7,1\n7,0\n8,1\n", "2 values of 'subject'; give --by subject"),
        ("timestamp,ok\n2024-01-31 09:30,1\n2024-01-30 10:00,0\n", "give --trial timestamp"),
        ("cue.started,ok\n" + "".join(f"{-n},1\n" for n in range(9)), "--trial cue.started"),
    ],
)
def test_what_is_doubtful_is_kept_and_said(read, text, advice):
    trials, said = read(text)
    assert len(trials) == text.count("\n") - 1
    assert advice in said


@pytest.mark.parametrize(
    ("column", "practice", "main"),
    [("practice.thisN", "0", ""), ("trials_2.thisN", "0", ""), ("is_practice", "true", "false")],
)
def test_the_advice_on_practice_leaves_it_out(read, column, practice, main):
    text = f"ok,{column}\n1,{practice}\n" + lines("{y}," + main + "\n")
    assert f'practice; if they are not trials, give --where "{column}={main}"' in read(text)[1]
    trials, said = read(text, where=f"{column}={main}")
    assert (trials.ok.tolist(), said) == (Y, "")


def test_no_advice_drops_trials_that_timed_out_unawares(read):
    text = "Zone Type,Timed Out,ok\n" + lines("keys,,{y}\n") * 2 + "limit,1,0\n" * 9
    assert not read(text)[1]
    assert "also drops 9 that timed out" in read(text + "limit,,0\n")[1]


def test_columns_that_mean_something_else_are_doubted(read):
    text = "Incorrect,rt\n" + lines("{y},{n}.5\n", Y * 3)
    said = read(text, "Incorrect", "rt")[1]
    assert "give --correct-value 0" in said
    assert "as a clock does" in said
    assert not read(text, "Incorrect", correct_value=0)[1]


def test_trials_are_sorted_by_date(read):
    text = "date,trial,ok\n2024-02-01,1,1\n2024-01-31,2,0\n2024-01-31,1,\n"
    assert_array_equal(read(text, trial=["date", "trial"])[0].ok, [NAN, 0, 1])


def test_a_matrix_of_spikes_is_matched_by_its_trial_numbers(tmp_path):
    (tmp_path / "s.csv").write_text("trial,0,10,20\n1,0,1,0\n2,1,1,0\n3,1,1,1\n")
    table = frame_table("t", pd.DataFrame({"trial": [3, 1, 2], "ok": [1, 0, 1]}))
    trials = trials_in(table, "ok", trial="trial")
    assert spike_rates(open_spikes(tmp_path / "s.csv", None), trials, []).tolist() == [1, 2, 3]


BLOCKS = "who,block,trial,ok\na,2,1,1\nb,1,2,0\na,1,10,0\nb,1,1,1\na,1,9,\n"


def test_trials_may_start_again_in_each_block_or_curve(read):
    text = "who,block,trial,ok\n" + "".join(
        f"{who},{block},{n},1\n" for block in "12" for n in "123" for who in "ab"
    )
    assert not read(text, "ok", None, ["who"])[1]


def test_each_curve_is_sorted_by_number(read):
    trials, said = read(BLOCKS, "ok", None, ["who"], trial=["block", "trial"])
    assert (trials.who.tolist(), trials.index.tolist()) == ([*"ababa"], ["9", "1", "10", "2", "1"])
    assert_array_equal(trials.ok, [NAN, 1, 0, 0, 1])
    assert not said


@pytest.mark.parametrize(
    ("where", "numbers"),
    [
        ("WHO = B", ["2", "1"]),
        (["who=a", "block=1.0"], ["10", "9"]),
        (["trial=9", "trial=02"], ["2", "9"]),
        (["who!=b", "trial!=1"], ["10", "9"]),
        ({"who": "a", "trial": [1, 9]}, ["1", "9"]),
    ],
)
def test_where(read, where, numbers):
    assert read(BLOCKS, where=where)[0].index.tolist() == numbers


def test_rows_not_chosen_need_not_hold_outcomes(read):
    assert read("part,ok\nsurvey,agree\nmain,1\nmain,0\n", where="part=main")[0].ok.sum() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "who=c"}, "column 'who' is never 'c'; choose from 'a', 'b'"),
        ({"where": "trial>=2"}, "give COLUMN=VALUE"),
        ({"where": ["who=b", "block=2"]}, "no outcomes in the rows chosen"),
        ({"trial": "trial"}, "row 5: '1' occurs twice in one curve"),
        ({"correct_value": "hit"}, "is never 'hit'"),
        ({"correct_value": 1, "missing": [1]}, "both as --correct-value and as --missing"),
    ],
)
def test_refusals(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(BLOCKS, **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected", "advice"),
    [
        ("1 -1 +1.0", {"correct_value": 1}, [1, 0, 1], ""),
        ("1 -1 0", {"correct_value": "1", "missing": [0]}, [1, 0, NAN], ""),
        ("1 -1 0", {"correct_value": 1}, [1, 0, 0], "'-1', '0' all count as wrong"),
        ("Hit FA cr", {"correct_value": ["hit", "CR"]}, [1, 0, 1], ""),
        ("+ - NA", {"correct_value": "+"}, [1, 0, NAN], ""),
        ("1 99 late", {"missing": [99, "late"]}, [1, NAN, NAN], ""),
        ("1 0 1", {"missing": [0]}, [1, 0, 1], ""),
    ],
)
def test_codes_for_outcomes(read, cells, options, expected, advice):
    trials, said = read("trial,ok\n" + lines("{n},{y}\n", cells.split()), **options)
    assert_array_equal(trials.ok, expected)
    assert advice in said if advice else not said


@pytest.mark.parametrize(
    ("first", "second", "missing", "advice"),
    [
        ("0.532", "0", (), "1 time(s) of zero or less, from 0 in row 3"),
        ("0.532", "-1", (), "1 time(s) of zero or less, from -1 in row 3"),
        ("0.532", "9999.0", [9999], ""),
        ("[0.532]", "[]", (), ""),
        ('"[0.532, 0.9]"', "[]", (), "the first is used"),
    ],
)
def test_codes_for_times(read, first, second, missing, advice):
    trials, said = read(f"ok,rt\n1,{first}\n0,{second}\n1,0.48\n", "ok", "rt", missing=missing)
    assert_array_equal(trials, [[1, 0.532], [0, NAN], [1, 0.48]])
    assert advice in said if advice else not said


def test_signed_times_are_not_taken_for_codes(read):
    with pytest.raises(ValueError, match="one of many negative times"):
        read("ok,rt\n" + lines("{y},-0.{n}\n"), "ok", "rt")


FRAME = pd.DataFrame({"ok": [False, True, None, True], "rt": [1.25, 0.5, NAN, 2]})
RECORDS = json.loads(FRAME.to_json(orient="records"))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        json.dumps(RECORDS[:2]) + json.dumps(RECORDS[2:]),
        json.dumps({"subject": 7, "events": [{"blur": 1}], "data": {"trials": RECORDS}}),
        json.dumps([{"subject": n, "trials": RECORDS[2 * n : 2 * n + 2]} for n in (0, 1)]),
        json.dumps(FRAME.to_dict("list")),
        FRAME.to_json(orient="records", lines=True),
        *(FRAME.to_json(orient=layout) for layout in ("columns", "index", "split", "table")),
    ],
    ids=range(10),
)
def test_json(read, text):
    assert_array_equal(read(text, "ok", "rt")[0], FRAME.astype(float))


def test_json_that_is_cut_short(read):
    with pytest.raises(ValueError, match=r"data\.txt cannot be read as JSON"):
        read(json.dumps(RECORDS)[:-9])


def test_a_log_of_eprime(read):
    frame = "\t*** LogFrame Start ***\n\tProcedure: {}\n\t*** LogFrame End ***\n\tLevel: 2\n"
    text = "*** Header Start ***\nSubject: 7\n*** Header End ***\n"
    text += lines(frame.format("Trial\n\tStim.ACC: {y}")) + frame.format("Session")
    trials, said = read(text, "Stim.ACC", None, ["Subject"])
    assert trials.values.tolist() == [["7", y] for y in Y]
    assert "left out 1 of 9" in said


def test_the_command_takes_every_option(tmp_path, capsys):
    rows = lines("main,{n},{y}\n", ["L", "x", "L", "99", *"R" * 12]).splitlines()[::-1]
    (tmp_path / "t.csv").write_text("\n".join(["part,order,side", "warm,1,R", *rows]))
    options = "--correct side --correct-value R --missing x,99 --where part=main --trial order"
    with pytest.raises(SystemExit, match="0"):
        main(["learn", str(tmp_path / "t.csv"), *options.split(), "--out", str(tmp_path)])
    assert "16 used as trials, of which 2 blank; 1 left out" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "curve.csv").p_correct.iloc[[0, -1]].diff().iloc[1] > 0.4
