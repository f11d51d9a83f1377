"""What the page, the tables and the figures tell a reader."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from workbench import report
from workbench._support.drawing import PALETTE
from workbench.report import _write
from workbench.report._figures.layout import Picture, pictures
from workbench.report._results.rows import scene_of, tidy
from workbench.report._results.statistics import typical_example
from workbench.report._text import latex
from workbench.report._text.findings import findings


@pytest.fixture(scope="module")
def files(opened):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_write, "pictures", lambda *_: [])
        return {name: data.decode() for name, data in _write.rendered(opened[0], None).items()}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_page_opens_with_findings_and_says_what_methods_are(files):
    page = files["report.html"]
    assert page.index("What was found") < page.index("<table")
    assert "Draws from the smoother&#39;s marginals.<" in page
    assert "in broken" in page.partition("<pre>")[2]
    assert "KeyError: &#39;&lt;key&gt;&#39;" in page.partition("<pre>")[2]


def test_findings_claim_only_what_the_intervals_show(results):
    def said(*rows):
        root = tidy(results).sel({"method": list(rows)})
        return " ".join(findings(root, report.summarise(root))[0][1])

    assert "the most accurate row is admm," in said("admm", "zero", "grid")
    assert "No row is clearly the most accurate" in said("admm", "admm-tuned")
    assert "not all timed together" in said("admm", "zero")


def test_a_cap_is_no_failure_and_a_failure_has_its_reason(files):
    table = files["table.md"]
    assert "| stopped at 5 as set |" in table
    assert " 0/24" not in table
    reasons = table.partition("Why solves did not converge")[2].partition("##")[0]
    assert "Its chains did not mix. It ended with R-hat 1.250, ESS 400 and 0 div" in reasons
    assert "| raw" not in reasons
    assert "| drawn | 1.250 | 400 | 0 |" in table


def test_a_filter_is_labelled_everywhere(files, toy):
    assert "| raw |" not in files["table.md"]
    assert "raw (filter) &" in files["compact.tex"]
    for plot in (report.plot_paths, report.plot_error_against_time):
        ax = plot(toy, "walk", methods=["raw"], labels={"raw": "Y"}, ax=Figure().add_subplot())
        assert legend(ax)[-1] == "Y (filter)"


def test_time_ratios_are_paired_and_need_one_sitting(toy):
    def ratio():
        line = report.summarise(toy).iloc[1]
        return line.time_ratio, line.time_ratio_low, line.time_ratio_high

    logs = np.log(toy["runtime"].values[0, :2])
    expected = np.exp(stats.ttest_rel(logs[1], logs[0]).confidence_interval())
    assert ratio()[1:] == pytest.approx(expected)
    toy["sitting"].values[0, 1] += 60
    assert ratio() == pytest.approx([np.sqrt(expected.prod()), np.nan, np.nan], nan_ok=True)


def test_error_against_time_has_bars_and_outsiders_their_own_colours(toy, ax):
    report.plot_error_against_time(toy, "walk", methods=["fis", "drawn"], ax=ax)
    bar = ax.containers[0].lines[2][-1].get_segments()[0][:, 1]
    errors = toy["rmse"].values[0, 0]
    assert bar == pytest.approx(stats.ttest_1samp(errors, 0).confidence_interval())
    assert [line.get_color() in PALETTE for line in ax.lines] == [True, False]


def test_no_line_hides_another(toy, ax):
    _, under, over, apart = report.plot_paths(toy, "walk", ["fis", "twin", "raw"], ax=ax).lines
    assert under.get_linewidth() > over.get_linewidth() + 1
    assert over.get_linewidth() == apart.get_linewidth()


def test_a_scenario_sweep_is_plotted_against_its_parameter(toy, ax):
    line = report.plot_scenario_sweep(toy, "noisy", methods=["fis"], ax=ax).lines[0]
    assert list(line.get_xdata()) == [0.1, 1, 10]
    assert line.get_ydata() == pytest.approx(toy["rmse"].values[-3:, 0].mean(axis=1))


def test_the_figures_of_a_posterior_show_its_scores(toy):
    ecdf, levels = toy["rank_ecdf"].values[0, 0].mean(axis=0), toy["level"].values
    ranks, coverage, band = Figure().subplots(3)
    report.plot_ranks(toy, "walk", "fis", ax=ranks)
    assert ranks.lines[0].get_ydata()[1:-1] == pytest.approx(ecdf - levels)
    report.plot_coverage(toy, "walk", methods=["fis"], ax=coverage)
    assert coverage.lines[1].get_ydata()[-1] == pytest.approx(
        100 * toy["coverage"][0, 0].mean() - 95
    )
    report.plot_band(toy, "walk", "drawn", ax=band)
    top = band.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == toy["paths/walk/high"].values[2, 0].max()


def test_the_typical_series_is_extreme_for_no_method(toy):
    scene = scene_of(tidy(toy), "walk").isel(method=[0, 1], trial=slice(5))
    scene["rmse"] = xr.DataArray([[3, 1, 2, 4, 5], [50, 30, 20, 10, 40]], dims=scene.rmse.dims)
    assert typical_example(scene, 5) == 2
    assert typical_example(scene.isel(method=[1, 0]), 5) == 2


def test_print_figures_fit_a_column_without_type_3_fonts(toy):
    root = toy.to_dataset().sel(scenario=["walk"])
    chosen = {picture.name: picture for picture in pictures(root, report.summarise(root))}
    pdf = _write._files(chosen["error_against_time"], _write._inches("88.9mm"))[1]
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf


def test_a_column_of_four_panels_fits_a_page():
    picture = Picture("paths", "", "", [lambda ax: None] * 4)
    assert picture.figure(3.5, exact=True).get_figheight() == 7.5


def test_a_compact_table_of_two_scenarios_keeps_to_one_column(toy):
    root = toy.to_dataset().isel(scenario=[0, 1])
    compact = latex.compact(tidy(root), report.summarise(root))
    assert compact.count(r"\begin{table}") == compact.count(r"\end{table}") == 1


def test_the_rows_of_a_sweep_differ_in_the_plot_of_coverage(toy, ax):
    root = tidy(toy).copy(deep=True)
    for name, value in (("family", "fis"), ("swept", "lag")):
        root[name] = xr.full_like(root[name], value, object)
    drawn = report.plot_coverage(root, "walk", ax=ax).lines[1:]
    assert len({(line.get_color(), line.get_marker()) for line in drawn}) == len(drawn) > 1


def test_the_compact_table_is_one_labelled_table(files):
    compact = files["compact.tex"]
    assert compact.count(r"\begin{table*}") == compact.count(r"\label{tab:toy}") == 1
    assert "Method & RMSE & Time (ms) & predictive loss & Time (ms)" in compact


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("\N{GREEK SMALL LETTER NU}-SMC", r"$\nu$-SMC"),
        ("Kálmán Ω", r"K\'{a}lm\'{a}n $\Omega$"),
        ("\N{SCRIPT SMALL L}₁ \N{MICRO SIGN}", r"$\ell$\textsubscript{1} {$\mu$}"),
        ("1½", r"1\textsuperscript{1}/\textsubscript{2}"),
        ("-1 [-2] l-1", r"$-$1 {[}$-$2{]} l-1"),
        ("平", r"\ifdefined\Umathchar 平\else {[}U+5E73{]}\fi{}"),
    ],
)
def test_names_become_latex_that_compiles(name, expected):
    assert latex.escape(name) == expected
