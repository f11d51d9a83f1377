"""Merging, choosing and renaming."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from workbench import report
from workbench.cli import main
from workbench.report._results.rows import ABSENT
from workbench.report._results.storage import save
from workbench.report._text.tables import result_tables


def walk(results):
    return report.summarise(results).set_index(["scenario", "method"]).loc["walk"]


def test_rows_survive_assign_coords(results):
    root, before = results.to_dataset(), walk(results)
    after = walk(root.assign_coords(method=[name.upper() for name in root.method.values]))
    assert list(after.index) == [name.upper() for name in before.index]
    assert set(after.floor) == {"GRID"}
    assert_array_equal(after.excess, before.excess)


def test_rows_survive_concat(toy, results):
    old, new = results.to_dataset(), toy.to_dataset().sel({"method": ["drawn"]})
    joined = xr.concat([old, new], "method", data_vars="all", join="outer")
    lines = walk(joined)
    assert list(lines.index) == [*old.method.values, "drawn"]
    assert lines.rmse["drawn"] == walk(toy).rmse["drawn"]
    with pytest.raises(ValueError, match="'admm' appears twice"):
        report.summarise(xr.concat([old, old], "method", data_vars="all"))


def test_parts_merge_into_the_whole(toy):
    parts = [report.merge(toy, rows) for rows in (["fis", "twin"], ["fis", "drawn", "raw"])]
    merged = report.merge(parts, labels={"drawn": "a/b"})
    assert list(merged["method"].values) == ["fis", "twin", "a/b", "raw"]
    assert_array_equal(merged["rmse"], toy["rmse"][:, :4])
    assert_array_equal(merged["rank_ecdf"], toy["rank_ecdf"][:, :4])
    assert_array_equal(merged["paths/walk/state"], toy["paths/walk/state"][:4])
    assert_array_equal(merged["paths/walk/truth"], toy["paths/walk/truth"])
    assert_array_equal(merged["draws/walk/a%2Fb/states"], toy["draws/walk/drawn/states"])
    assert (merged["reason"].sel({"scenario": "gaps", "method": "raw"}) == ABSENT).all()


def test_a_row_that_differs_is_kept_twice(toy):
    first = report.merge(toy, ["fis"])
    second = first.copy(deep=True)
    second["rmse"].values[0] *= 2
    lines = walk(report.merge([first, second]))
    assert lines.rmse["fis (run 2)"] == pytest.approx(2 * lines.rmse["fis"])


def test_other_series_are_refused(toy, results):
    other = toy.copy(deep=True)
    other["series_check"].values[0, :, -1] += 1e-3
    with pytest.raises(ValueError, match="'walk' on different series, as the scenario's simulator"):
        report.merge([toy, other])
    other = results.copy(deep=True)
    other["paths/walk/truth"].values[0, 0] += 1
    with pytest.raises(ValueError, match="different series"):
        report.merge([results, other])
    other.attrs["seed"] = 7
    with pytest.raises(ValueError, match="seeds are 0 and 7"):
        report.merge([results, other])


def test_other_machines_and_numbers_of_series_are_said(toy):
    first, second = report.merge(toy, ["fis"]), report.merge(toy, ["raw"]).isel(trial=slice(5))
    second["machine"].values[:] = "another"
    second["sitting"].values[:] = 1
    with pytest.warns(UserWarning, match="2 machines"), pytest.warns(UserWarning, match="first 5"):
        merged = report.merge([first, second])
    notes = result_tables(merged, report.summarise(merged))[0].notes
    assert any("mix 2 machines" in note for note in notes)
    assert np.isnan(walk(merged).time_ratio_low["raw"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["nope"]}, "'nope' is unknown; choose from fis"),
        ({"labels": {"nope": "x"}}, "'nope' is unknown"),
        ({"labels": {"fis": "raw"}}, "2 row.s. called 'raw'"),
        ({"methods": []}, "is empty"),
    ],
)
def test_wrong_names_are_refused(toy, options, message):
    with pytest.raises(ValueError, match=message):
        report.merge(toy, **options)


def test_the_command_never_replaces_a_runs_results(results, toy_folder, tmp_path):
    save(results, tmp_path)
    before = (tmp_path / "results.nc").read_bytes()
    for words, message in [
        ([tmp_path, toy_folder], "a folder of their own"),
        ([toy_folder, "--out", tmp_path], "holds the results of a run"),
        ([tmp_path, "--label", "admm"], "write it like"),
        ([tmp_path, "--width", "88"], "from 2 to 20 inches"),
    ]:
        with pytest.raises(SystemExit, match=message):
            main(["report", *map(str, words)])
    (tmp_path / "sweeps.pdf").touch()
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["report", str(tmp_path), "--methods", "admm", "--label", "admm=a=b"])
    assert "| a=b |" in (tmp_path / "table.md").read_text()
    assert (tmp_path / "results.nc").read_bytes() == before
    assert [file.name for file in tmp_path.glob("*.pdf")] == ["paths.pdf"]
