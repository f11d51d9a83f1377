"""A toy leaderboard whose right answers are known in closed form."""

import json
import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests import browser
from workbench import Estimate, Problem, harness, measurements, priors, report
from workbench.cli import main
from workbench.report._results.standings import contenders
from workbench.report._write import rendered, show, store

BOARD = """
import numpy as np
from workbench import Declined, Estimate, Problem, measurements, method, priors
from workbench.harness import Experiment, Row, Scenario, register

def white(rng):
    x = rng.normal(size=(40, 1))
    return Problem(measurements.Gaussian(rng.normal(x)), priors.Gaussian(), 0.0), x

def exact(problem, rng):
    return Estimate(problem.measurement.y / 2, np.full(problem.shape, 0.5**0.5))

def doubtful(problem, rng):
    found = exact(problem, rng)
    return Estimate(found.state, found.sd, bool(problem.measurement.y[0] > 0))

@method("off", budget={{"sds": [0.75, 0.1], "width": [2, 1]}})
def off(problem, rng, *, sds=0.0, width=1):
    found = exact(problem, rng)
    return Estimate(found.state + sds * found.sd, width * found.sd)

@method("sampler", budget={{"draws": [4, 16]}})
def sampler(problem, rng, *, draws=1):
    found = exact(problem, rng)
    return Estimate(rng.normal(found.state, found.sd / draws**0.5))

@method("fragile")
def fragile(problem, rng):
    if problem.measurement.y[0] > 0:
        raise RuntimeError("too hard")
    return exact(problem, rng)

@method("fussy")
def fussy(problem, rng):
    raise Declined("not this")

@method("mine")
def mine(problem, rng):
    return off(problem, rng, sds=0.3)

def own_score(outcome):
    return {{"worst": np.abs(outcome.estimate.state - outcome.reference.state).max()}}

rows = [Row("off"), Row("sampler"), Row("fragile"), Row("fussy")]
tasks = [
    Scenario("white", white, rows, posterior=exact, division="Told", score=own_score),
    Scenario("unsure", white, [Row("off", budgets=1)], posterior=doubtful, trials=10,
             division="Told"),
]
register(Experiment("board", tasks, trials=12, kept=0, waits=[1e-9, 10], omit={omit!r},
                    labels={{"off": "Offset"}}, stored={stored!r}))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from workbench._model.methods import all_methods

    folder = tmp_path_factory.mktemp("board")
    source = BOARD.format(omit=[*all_methods(), "mine"], stored=str(folder / "stored"))
    (folder / "board.py").write_text(source)
    harness.run("board", plugins=[folder / "board.py"], out=folder / "stored", report=False)
    return folder


@pytest.fixture
def results(folder):
    return report.open_results(folder / "stored")


def lines(results, scenario="white"):
    return report.standings(results).query("scenario == @scenario").set_index("method", drop=False)


def test_each_budget_is_a_point_with_its_exact_excess(results):
    found = lines(results)
    assert found.excess["off [sds=0.75]"] == pytest.approx(25)
    assert found.excess["off [sds=0.1]"] == pytest.approx(100 * (1.01**0.5 - 1))
    assert found.sd_distance[found.curve == "off"].tolist() == pytest.approx([1, 0])
    assert found.label["off [sds=0.1]"] == "Offset"


def test_intervals_hold_a_methods_own_randomness(results):
    for draws in (4, 16):
        line = lines(results).loc[f"sampler [draws={draws}]"]
        assert line.excess_low < 100 * (np.sqrt(1 + 1 / draws) - 1) < line.excess_high


def test_a_failure_stays_in_view_and_earns_no_place(results):
    found = lines(results)
    assert found.excess["fragile"] == 0 and found.failed["fragile"] > 0
    assert not found.frontier["fragile"]
    ranked = contenders(found, 10)
    assert ranked.method.tolist() == ["off [sds=0.1]", "sampler [draws=16]"]
    assert not ranked.tied.any()


def test_the_wait_decides_the_budget_and_the_frontier(results):
    seconds = np.array([1, 8, 2, 4, 0.5, np.nan])[:, None]
    results["runtime"].values[0] = seconds
    found = lines(results)
    assert contenders(found, 0.9).empty
    assert contenders(found, 3).method.tolist() == ["sampler [draws=4]", "off [sds=0.75]"]
    results["runtime"].values[0, 2] = 5
    assert lines(results).frontier.tolist() == [True, True, False, True, False, False]


def test_a_series_without_a_reference_counts_for_no_row(results):
    (line,) = lines(results, "unsure").itertuples()
    assert 0 < line.scored < line.series == 10 and line.ranked
    assert line.excess == pytest.approx(25)


def test_a_newcomer_is_placed_among_the_stored_rows(folder, results, capsys, monkeypatch):
    results["machine"].values[:] = "another machine"
    report_folder = folder / "stored"
    results.to_netcdf(report_folder / "results.nc", engine="h5netcdf")
    before = (report_folder / "results.nc").read_bytes()
    monkeypatch.chdir(folder)
    options = {"plugins": ["board.py"], "scenarios": ["white"], "report": False}
    with pytest.warns(UserWarning, match="2 machines"):
        placed = harness.run("board", methods=["mine", "fragile"], **options)
    assert placed.attrs["computed"] == 24
    assert (report_folder / "results.nc").read_bytes() == before
    found = lines(report.open_results(folder / "results/board/placed"))
    assert found.method[found.elsewhere].tolist() == ["fragile", "mine"]
    assert "fragile (stored)" in found.method
    show(placed)
    printed = capsys.readouterr().out
    assert "Where mine stands" in printed and "3 of 3 (4.40%\N{DOUBLE DAGGER})" in printed
    with pytest.warns(UserWarning, match="not placed.*seeds"):
        alone = harness.run("board", methods=["mine"], seed=1, trials=12, debug=True, **options)
    assert alone["method"].values.tolist() == ["mine"]


@pytest.fixture(scope="module")
def site(folder):
    report.write(report.open_results(folder / "stored"), folder / "site")
    return folder / "site"


def test_every_task_and_method_is_one_click_from_the_front_page(site):
    front = (site / "report.html").read_text("utf-8")
    pages = {f"task_{name}.html" for name in ("white", "unsure")}
    pages |= {f"method_{name}.html" for name in ("off", "sampler", "fragile", "fussy")}
    files = {"standings.png", "standings.pdf", "standings.tex", "standings.csv", "compact.tex"}
    assert set(re.findall(r'href="([^"]+)"', front)) >= pages | files
    assert re.search(r"Offset</a></strong> leads on <a[^>]*>white</a> · <a[^>]*>unsure", front)


def test_a_tasks_page_has_its_model_its_series_and_its_table(site, folder, results):
    page = (site / "task_white.html").read_text("utf-8")
    said = ("Offset 0.50%; next: sampler", "fussy: not this", "transition=0.0", "frontier_of_white")
    assert all(words in page for words in said)
    assert "has no reference: It did not converge" in (site / "task_unsure.html").read_text("utf-8")
    one = harness.series("board", "white", plugins=[folder / "board.py"])
    sample = report.merge(results, ["off"])["samples/white"]
    assert sample["truth"].values == pytest.approx(one.truth, rel=1e-6)
    assert sample["data_0"].values == pytest.approx(one.problem.measurement.y, rel=1e-6)


def test_a_methods_page_has_its_places_settings_and_faults(site):
    page = re.sub("<[^>]*>", "", (site / "method_off.html").read_text("utf-8"))
    assert "1 of 2 (0.50%), leads" in page and "sds=0.75, width=2" in page
    assert "too hard" not in page
    assert "too hard" in (site / "method_fragile.html").read_text("utf-8")
    assert "white: not this" in (site / "method_fussy.html").read_text("utf-8")


def test_tables_use_the_printed_names_and_say_what_their_figures_are(results, tmp_path):
    results["title"].values[:] = ["White", "Unsure"]
    results["converged"].values[0, 0] = False
    files = {name: text.decode("latin-1") for name, text in rendered(results, None).items()}
    assert re.search(r"\| Offset \[sds=0.75\] \| White \| 12 \|", files["table.md"])
    assert files["compact.tex"].count("1 percentage point") == files["compact.tex"].count("caption")
    assert r"Offset & \textbf{0.50\% (" in files["standings.tex"]


@pytest.mark.skipif(not browser.CHROMIUM, reason="Chromium is not installed")
def test_in_a_browser_nothing_is_cut_off_and_no_link_is_dead(site, tmp_path, committed_results):
    (tmp_path / "bad.html").write_text(
        '<div style="overflow: auto"><p style="width: 500px"><a href="gone.html">x</a></div>'
    )
    with browser.offline_page() as page:
        assert list(browser.faults(page, site)) == []
        assert list(browser.faults(page, committed_results / "table3")) == []
        wrong = list(browser.faults(page, tmp_path))
    assert [fault.split()[1] for fault in wrong] == ["cuts", "has", "has"]


def test_the_pages_of_an_earlier_report_are_removed(site, tmp_path):
    shutil.copytree(site, tmp_path, dirs_exist_ok=True)
    (tmp_path / "method_notes.html").write_text("a user's own")
    store({"report.html": b"", "task_white.html": b""}, tmp_path)
    left = {file.name for file in tmp_path.iterdir() if file.suffix in (".html", ".png", ".pdf")}
    assert left == {"report.html", "task_white.html", "method_notes.html"}


def test_several_tasks_share_one_legend_and_a_method_keeps_its_look(results):
    figure = report.plot_frontiers(results, ["white", "unsure"], 2, figure=Figure((7.16, 2.5)))
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()][:3] == ["Offset", "sampler", "fragile"]
    assert all(ax.get_legend() is None and ax.get_position().width > 0.35 for ax in figure.axes)
    bare = report.plot_frontier(
        results, "white", methods=["sampler"], legend=False, ax=Figure().subplots()
    )
    assert bare.get_legend() is None
    among = report.plot_method(results, "sampler", ax=Figure().subplots()).lines[1]
    drawn = legend.legend_handles[1], bare.lines[0], among
    assert len({(line.get_color(), line.get_marker()) for line in drawn}) == 1


def test_one_method_is_drawn_among_its_rivals(results):
    ax = report.plot_method(results, "off", ax=Figure().subplots())
    rivals, own = ax.lines[:2]
    assert own.get_xdata()[0] == pytest.approx(100 * (1.01**0.5 - 1))
    assert list(rivals.get_xdata()) == pytest.approx([lines(results).excess["sampler [draws=16]"]])
    ax = report.plot_method(results, "fussy", ax=Figure().subplots())
    assert [text.get_text() for text in ax.texts] == ["declined", "not entered"]
    with pytest.raises(ValueError, match="method 'nobody' is unknown; choose from off, sampler"):
        report.plot_method(results, "nobody")


def test_the_figures(results):
    ax = report.plot_standings(results, waits=[10], score="excess", ax=Figure().add_subplot())
    marks = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert [marks["*"], marks["x"], marks["_"]] == [[[0, 1], [0, 2]], [[2, 1]], [[3, 1]]]
    ax = Figure().add_subplot()
    report.plot_frontier(results, "white", methods=["off"], labels={"off": "Mine"}, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Mine", "frontier"]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(25)
    with pytest.raises(ValueError, match="score 'width' is unknown"):
        report.plot_frontier(results, "white", score="width")


def test_the_order_in_which_budgets_were_listed_changes_no_rank(results):
    lines = report.standings(results).query("scenario == 'white' and curve == 'off'")
    for times in ([1.0, 1.1], [3.0, 1.0]):
        lines = lines.assign(runtime=times, time=times)
        for listed in (lines, lines[::-1]):
            assert contenders(listed, 10).method.tolist() == ["off [sds=0.1]"]


def test_swept_budgets_are_ordered_as_the_methods_own_are(folder, tmp_path):
    sweeps = {"off": {"sds": [0.2, 0.9, 0.5]}, "sampler": {"draws": [9, 100, 2]}}
    asked = {"scenarios": ["white"], "sweeps": sweeps, "debug": True, "report": False}
    found = lines(
        harness.run(
            "board", methods=[*sweeps], plugins=[folder / "board.py"], out=tmp_path, **asked
        )
    )
    assert set(contenders(found[found.curve.isin(sweeps)], 10).method) == {
        "off [sds=0.2]",
        "sampler [draws=100]",
    }


def test_a_budget_that_only_adds_draws_is_not_tuned_again(plugin, run):
    file = plugin("""
@method("drawing", budget={"draws": [None, 5]})
def drawing(problem, rng, *, draws=None, shrink=1):
    return Estimate(shrink * problem.measurement.y)

rows = [Row("drawing", tune={"shrink": [0, 1]}, stand_in=True)]
register(Experiment("toy", [Scenario("walk", walk, rows)], trials=1, tuning_trials=3, waits=[1]))
""")
    results = run(file, ["drawing"], debug=True)
    assert results.attrs["computed"] == 2 * 3 + 2
    settings = [json.loads(each) for each in results["settings"].values[0]]
    assert [(each["draws"], each["shrink"]) for each in settings] == [(None, 1), (5, 1)]
    assert report.standings(results).stand_in.all()


def test_older_results_said_in_words_what_fields_now_say(results):
    old = results.to_dataset().drop_vars(["left_out", "stand_in", "effort"])
    old = old.assign({name: old[name].astype(object) for name in ("note", "remark", "reason")})
    old["note"].values[0, 0] = old["remark"].values[0, 2, 1] = "a stand-in prior"
    old["reason"].values[0, 4] = "It was stopped, as it takes over 12 s a series."
    old["reason"].values[0, 5] = "Not entered: it is too large."
    found = lines(old)
    assert found.stand_in.tolist() == [True, False, True, False, False, False]
    assert found.left_out.tolist() == ["", "", "", "", "too slow", "not entered"]
    assert contenders(found, 10).method.tolist() == ["off [sds=0.1]", "sampler [draws=16]"]
    assert len(lines(old, "unsure")) == 1


def test_a_faulty_reference_is_not_given_to_debug_on():
    model = Problem(measurements.Gaussian(np.zeros(3)), priors.Gaussian())
    task = harness.Scenario("s", model.simulate, posterior=lambda *_: Estimate(np.zeros(2)))
    with pytest.warns(UserWarning, match="no reference: .* has shape"):
        assert harness.series(harness.Experiment("e", [task]), "s").reference is None


@pytest.mark.parametrize("above", [[2.7, 2.7 + 1e-9], [2.704, 2.706]])
def test_of_methods_with_one_answer_the_quickest_leads(results, above):
    lines = report.standings(results).query("scenario == 'white' and curve == 'off'")
    lines = lines.assign(curve=["slow", "quick"], time=[2.0, 1.0], above=above)
    assert contenders(lines, 10).curve.tolist() == ["quick", "slow"]


def test_a_further_budget_with_the_same_answer_costs_no_place(results):
    lines = entrants(results, plain=[0.0] * 4, with_draws=[0.0] * 4, rival=[0.0] * 4)
    lines = lines.assign(curve=["ours", "ours", "rival"], effort=[1, 2, 1], time=[1, 7, 3])
    assert contenders(lines, 10).curve.tolist() == ["ours", "rival"]
    assert contenders(lines.assign(unconverged=[4, 0, 0]), 10).curve.tolist() == ["rival", "ours"]


def test_a_point_beyond_the_axis_is_drawn_at_its_top(results):
    far = results.to_dataset().assign(mean_distance=results["mean_distance"] + 100)
    ax = report.plot_frontier(far, "white", methods=["off"], ax=Figure().subplots())
    assert list(ax.lines[0].get_ydata()) == [ax.get_ylim()[1]] * 2


def entrants(results, **series):
    """Methods with these excess errors on each series, all equally quick."""
    line = report.standings(results).iloc[[0] * len(series)].reset_index(drop=True)
    means = [np.mean(each) for each in series.values()]
    by_series = list(map(np.array, series.values()))
    return line.assign(curve=list(series), by_series=by_series, value=means, above=means)


def test_being_erratic_earns_no_tie(results):
    lines = entrants(
        results,
        leader=[3.0, 3.1, 2.9, 3.0],
        erratic=[0.0, 0.0, 0.0, 12.4],
        close=[3.5, 3.7, 3.3, 3.5],
        behind=[22.0] * 4,
        wild=[1.0, 2.0, 3.0, 130.0],
    )
    ranked = contenders(lines, 10).set_index("curve")
    assert ranked.index[ranked.leads].tolist() == ["leader"]
    assert ranked.index[ranked.tied].tolist() == ["close"]


def test_a_row_that_did_not_converge_earns_no_star(results):
    lines = entrants(results, first=[0.2] * 4, second=[0.5] * 4, far=[50.0] * 4)
    ranked = contenders(lines.assign(unconverged=[1, 0, 0]), 10)
    assert ranked.leads.tolist() == [False, True, False] and not ranked.tied.any()
    # Nor does a method far behind inherit it.
    assert not contenders(lines.assign(unconverged=[1, 1, 0]), 10).leads.any()
    results["converged"].values[0, 1, 0] = False
    ax = report.plot_standings(results, waits=[10], score="excess", ax=Figure().add_subplot())
    marks = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert marks["$!$"] == [[0, 1]] and [0, 1] not in marks["*"]


def test_intervals_stay_within_a_scores_range(results):
    results["mean_distance"].values[0, 0] = [0] * 11 + [5]
    results["coverage"].values[0, 0] = [1] * 11 + [0.2]
    line = lines(results).iloc[0]
    assert (line.excess_low, line.coverage_high) == (0, 1)


def test_a_score_that_is_given_on_some_series_alone_does_not_count(results):
    results["marginal_distance"].values[0, 1, :4] = np.nan
    line = report.standings(results, score="marginal_distance").iloc[1]
    assert np.isnan(line.marginal_distance) and not line.ranked


def test_one_slow_solve_counts_in_the_totals(results):
    results["runtime"].values[0, 0] = [12] + [0] * 11
    line = lines(results).iloc[0]
    assert line.total_1000 - line.set_up == pytest.approx(1000)


def test_the_reader_chooses_the_score(results, folder, capsys):
    ranked = contenders(report.standings(results, score="marginal_distance")[:6], 10)
    assert ranked.curve.tolist() == ["off"]  # the sampler gives no sd, so it is not last
    own = report.standings(results, score="worst").set_index("method")[:6]
    assert own.value["off [sds=0.1]"] == pytest.approx(0.1 * 0.5**0.5)
    ax = report.plot_standings(results, waits=[10], ax=Figure().add_subplot())
    assert [text.get_text().split()[0] for text in ax.texts] == ["mean", "marginals"]
    flags = ["report", str(folder / "stored"), "--out", str(folder / "worst")]
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*flags, "--score", "worst", "--set-up-over", "1000"])
    assert "who leads on the score worst" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="no row of these results has the score"):
        main([*flags, "--score", "joint_distance"])


def test_one_series_is_what_a_run_scores(folder, results):
    one = harness.series("board", "white", trial=3, plugins=[folder / "board.py"])
    assert one.reference.state == pytest.approx(one.problem.measurement.y / 2)
    error = np.sqrt(np.mean((one.reference.state + 0.1 * one.reference.sd - one.truth) ** 2))
    assert error == pytest.approx(results["rmse"].values[0, 1, 3])


def test_references_are_kept_in_a_file_that_harms_no_other(plugin, tmp_path):
    file = tmp_path / "walk.npz"
    source = f"""
        def posterior(problem, rng):
            assert not os.path.exists({str(file)!r}), "it was computed again"
            return raw(problem, rng, shrink=0.5)

        import os
        task = Scenario("walk", walk, posterior=posterior, posterior_file={str(file)!r})
        register(Experiment("toy", [task], trials=2))
        """
    command = ["references", "toy", "--plugin", str(plugin(source))]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(command)
    one = harness.series("toy", "walk", 1, plugins=[plugin(source)])
    assert one.reference.state == pytest.approx(one.problem.measurement.y / 2)
    np.savez(file, precious=[1, 2])
    with pytest.raises(SystemExit, match=r"walk\.npz is damaged, or is no file of references"):
        main(command)
    assert list(np.load(file)) == ["precious"]
