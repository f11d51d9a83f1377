import csv
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from workbench import report
from workbench.cli import main
from workbench.report._results.rows import tidy
from workbench.report._text.findings import findings
from workbench.report._text.numbers import decimals
from workbench.report._text.tables import result_tables

FIXTURE = Path(__file__).with_name("format_1.nc")
HOSTILE = "=<b>x_y|&$"


def lines(results):
    return report.summarise(results).set_index("method")


def test_format_1_opens_whole(results):
    assert results.attrs["format_version"] == 1
    assert results["rmse"].dims == ("scenario", "method", "trial")
    assert set(np.unique(results["status"])) == {"ok", "failed", "declined"}
    assert {
        "/paths/walk",
        "/histories/walk",
        "/tuning",
        "/extras/words",
        "/extras/lines",
        "/extras/picture",
    } <= set(results.groups)
    paths = results["paths/walk"]
    error = paths["state"].values[0, 0] - paths["truth"].values[0]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(results["rmse"].values[0, 0, 0])


def test_opening_format_1_changes_nothing_that_it_stored(results):
    with xr.open_datatree(FIXTURE, engine="h5netcdf", decode_timedelta=False) as stored:
        for node in stored.subtree:
            assert node.attrs.keys() == results[node.path].attrs.keys()
            assert all(results[node.path][name].identical(node[name]) for name in node.data_vars)


def test_intervals_are_students_paired_ones(results):
    rmse = results["rmse"].squeeze().to_pandas()
    expected = stats.ttest_rel(rmse.loc["zero"], rmse.loc["admm"]).confidence_interval()
    zero = lines(results).loc["zero"]
    assert (zero.difference_low, zero.difference_high) == pytest.approx(expected)
    assert zero.rmse_se == pytest.approx(stats.sem(rmse.loc["zero"]))
    assert zero.excess == pytest.approx((rmse.loc["zero"] - rmse.loc["grid"]).mean())


def test_bold_needs_the_interval(results):
    root = results.to_dataset()
    clear, close = (
        root.sel({"method": ["admm", rival, "grid"]}) for rival in ("zero", "admm-tuned")
    )
    assert lines(clear).best.tolist() == [True, False, False]
    assert not lines(close).best.any()


def test_the_command_rebuilds_everything_and_text_stays_text(tmp_path, capsys):
    (tmp_path / "results.nc").write_bytes(FIXTURE.read_bytes())
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path)])
    figures = ["paths", "differences", "error_against_time", "sweeps", "lines", "picture"]
    assert {f.name for f in tmp_path.glob("*.p??")} == {
        f"{n}.{e}" for n in figures for e in ("png", "pdf")
    }
    page, latex, markdown = (
        (tmp_path / n).read_text() for n in ("report.html", "table.tex", "table.md")
    )
    assert "=&lt;b&gt;x_y|&amp;$\N{DAGGER}" in page
    assert "<b>" not in page + markdown
    assert "<script" not in page
    assert not re.search(r'(src|srcset)="(?!data:)', page)
    linked = set(re.findall(r'href="([^#"]+)"', page))
    assert linked == {file.name for file in tmp_path.iterdir()} - {"report.html", "results.nc"}
    assert r"=\textless{}b\textgreater{}x\_y\textbar{}\&\$$^\dagger$" in latex
    with (tmp_path / "table.csv").open() as table:
        (row,) = (row for row in csv.DictReader(table) if HOSTILE in row["method"])
    assert row["method"] == "'" + HOSTILE
    assert f"{row['failed']} failed" in markdown
    assert "Over the series that it solved only" in capsys.readouterr().out


def test_a_figure_is_a_function_onto_given_axes(results):
    ax = Figure().add_subplot()
    assert report.plot_paths(results, "walk", ["admm"], ax=ax) is ax
    assert ax.lines[1].get_ydata() == pytest.approx(results["paths/walk/state"].values[0, 0, :, 0])


def test_mixed_machines_are_said(results, tmp_path):
    results["machine"].values[0, 0, 0] = "another"
    notes = [
        note for table in result_tables(results, report.summarise(results)) for note in table.notes
    ]
    assert any("mix 2 machines" in note for note in notes)


def test_other_files_are_refused(results, tmp_path):
    results.attrs["format_version"] = 2
    results.to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    (tmp_path / "short.nc").write_bytes(FIXTURE.read_bytes()[:3000])
    for name, message in [
        ("later.nc", "upgrade the package"),
        ("short.nc", "is damaged"),
        ("no.nc", "does not exist"),
    ]:
        with pytest.raises(ValueError, match=message):
            report.open_results(tmp_path / name)


def test_an_end_of_an_interval_keeps_its_side_of_zero():
    fixed = decimals([0.152])
    assert [fixed(end, "+") for end in (-0.0352, -0.00003, 0.0)] == ["-0.0352", "-3e-05", "+0.0000"]


def test_table_3_quotes_the_paper_once_and_compares_its_rows_in_words(committed_results):
    results = report.open_results(committed_results / "table3")
    summary = report.summarise(results)
    (_, gaussian), (_, sparse) = findings(tidy(results), summary)
    assert gaussian[0].startswith("Of the paper's rows, admm and fis cannot be told apart")
    assert sparse[0].startswith("Of the paper's rows, admm and fis differ: the RMSE of admm is")
    assert "53.5 s" not in str(result_tables(results, summary))
