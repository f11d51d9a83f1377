"""The subcommands that list, run and export experiments, and check a method."""

import sys
import traceback
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from workbench.cli import _values

Name = Annotated[str, Argument(help="One of those in `workbench list`.")]
Trials = Annotated[int | None, Option(help="Series for each scenario.")]
Seed = Annotated[int, Option(help="Decides every series and every draw.")]
Jobs = Annotated[int, Option(help="Solves at once on this machine.")]
Scenarios = Annotated[str | None, Option(metavar="A,B", help="Only these scenarios.")]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE", help="A file that adds methods or experiments."),
]


def list_all(plugin: Plugins = None) -> None:
    """Show the experiments, and the methods with what each accepts."""
    from workbench._model.methods import all_methods
    from workbench.harness._plugins import plugged_in
    from workbench.harness._spec import all_experiments

    with plugged_in(plugin or ()):
        print("Experiments")
        for name, experiment in sorted(all_experiments().items()):
            print(f"  {name:<19} {experiment.title}")
            print(f"  {'':<19}   scenarios: {', '.join(s.name for s in experiment.scenarios)}")
        print("\nMethods")
        for name, method in sorted(all_methods().items()):
            print(f"  {name:<19} accepts {method.accepts or 'whatever it does not decline'}")
            if settings := ", ".join(f"{key}={value}" for key, value in method.defaults.items()):
                print(f"  {'':<19}   settings: {settings}")
            for key, values in method.budget.items():
                print(f"  {'':<19}   budget: {key}={','.join(map(str, values))}")
            if len(method.sizes):
                print(f"  {'':<19}   most unknowns: {','.join(map(str, method.sizes))}")


def run(
    experiment: Name,
    trials: Trials = None,
    tuning_trials: Annotated[int | None, Option(help="Series for tuning rows on.")] = None,
    seed: Seed = 0,
    methods: Annotated[str | None, Option(metavar="A,B", help="Run only these rows.")] = None,
    scenarios: Scenarios = None,
    plugin: Plugins = None,
    setting: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="ROW.NAME=VALUE",
            help="Such as smc.particles=1000, or in one scenario sparse:admm.prior=L1(15).",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="ROW.NAME=A,B",
            help="A row for each value, as in admm.rho=3,30; or a scenario for each, as in "
            "gaussian.length=25,100, or length=25,100 for every scenario.",
        ),
    ] = None,
    tune: Annotated[
        list[str] | None,
        Option(metavar="ROW.NAME=A,B", help="Use the value that is best on unscored series."),
    ] = None,
    answers: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE", help="Score estimates of the series that `export` wrote."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="The limit on one solve.")] = 600.0,
    warm_up_timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The limit on a row's untimed first solve."),
    ] = None,
    fresh: Annotated[bool, Option("--fresh", help="Ignore the cache.")] = False,
    debug: Annotated[
        bool, Option("--debug", help="Solve in this process, and stop at the first exception.")
    ] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if any solve failed.")] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default results/NAME.")] = None,
    recording: Annotated[Path | None, Option(metavar="FILE", help="For `spectra`.")] = None,
    channel: Annotated[str | None, Option(metavar="NAME", help="The recording's.")] = None,
    fs: Annotated[float | None, Option(metavar="HZ", help="The recording's rate.")] = None,
    credit: Annotated[str | None, Option(metavar="TEXT", help="Printed on its figure.")] = None,
) -> None:
    """Run an experiment, print its tables, and write its results and report."""
    from workbench import harness
    from workbench.report._write import show

    options: dict[str, Any] = {"credit": credit} if credit else {}
    if recording is not None:
        from workbench.readers import read_recording

        options["recording"] = read_recording(recording, channel, fs)
    elif channel is not None or fs is not None:
        raise ValueError("--channel and --fs describe a recording; give --recording FILE too.")

    previews = []

    def preview(first: Any) -> None:
        previews.append(first)
        show(first)
        print("\nThose rows came first. All are now run in turn, to be timed alike.\n", flush=True)

    # The closing lines say this, where it will not have scrolled away.
    warnings.filterwarnings("ignore", ".* held a different run")
    try:
        results = harness.run(
            experiment,
            trials=trials,
            tuning_trials=tuning_trials,
            seed=seed,
            methods=_values.names(methods),
            scenarios=_values.names(scenarios),
            plugins=plugin or (),
            settings=_values.assignments("--set", setting),
            sweeps=_values.assignments("--sweep", sweep),
            tune=_values.assignments("--tune", tune),
            answers=_values.files("--answers", answers),
            options=options,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            warm_up_timeout=warm_up_timeout,
            fresh=fresh,
            out=out,
            debug=debug,
            preview=None if methods else preview,
        )
    except KeyboardInterrupt:
        print("\nStopped. Run it again, without --fresh, to go on from here.", file=sys.stderr)
        raise Exit(130) from None
    except (Exception, SystemExit) as error:
        if not (debug and getattr(error, "__notes__", None)):  # the solver notes a method's fault
            raise
        traceback.print_exc()
        if sys.stdin.isatty():
            import pdb

            pdb.post_mortem(error.__traceback__)
        raise Exit(1) from None
    show(results, quoted=not previews)
    print()
    folder = results.encoding["folder"]
    if results.encoding["replaced"]:
        print(f"{folder} held a different run, which is kept in {folder / 'previous'}.")
    faults = _close(results, folder / "report.html")
    if strict and faults:
        raise Exit(1)


def _close(results: Any, page: Path) -> int:
    """Print the closing lines, and return how many solves failed or ran out of time."""
    reused = results["reused"].values
    entered = results["warm_up"].notnull().values
    if rows := [
        f"{name}" + (" (in part)" if (entered & ~reused)[:, place].any() else "")
        for place, name in enumerate(results["method"].values)
        if reused[:, place].any()
    ]:
        print(f"Reused from the cache: {', '.join(rows)}.")
        if (entered & ~reused).any():
            print("They were timed in another run; --fresh times all rows side by side.")
    own = results["status"].where(~results["stored"]) if "stored" in results else results["status"]
    failed, late = (int((own == status).sum()) for status in ("failed", "timeout"))
    counts = f"{results.attrs['computed']} solves computed, {results.attrs['reused']} reused"
    counts += (f", {failed} failed" if failed else "") + (f", {late} timed out" if late else "")
    if (results["traceback"] != "").any():
        print("The page has the tracebacks; --debug stops at the first.")
    print(f"Wrote {page} ({counts}).")
    return failed + late


def export(
    experiment: Name,
    trials: Trials = None,
    tuning_trials: Annotated[int, Option(help="Unscored series to add, with their truth.")] = 0,
    seed: Seed = 0,
    scenarios: Scenarios = None,
    plugin: Plugins = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="SCENARIO.NAME=A,B", help="As for `run`.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default series/NAME.")] = None,
) -> None:
    """Write an experiment's series as JSON, for a method in R, MATLAB or Julia."""
    from workbench import harness

    index = harness.export(
        experiment,
        trials=trials,
        tuning_trials=tuning_trials,
        seed=seed,
        scenarios=_values.names(scenarios),
        plugins=plugin or (),
        sweeps=_values.assignments("--sweep", sweep),
        out=out,
    )
    print(f"Wrote {index}, which lists the series. Score estimates with `run --answers NAME=FILE`.")


def references(
    experiment: Name,
    scenarios: Scenarios = None,
    plugin: Plugins = None,
    jobs: Jobs = 1,
) -> None:
    """Compute the reference posteriors that an experiment keeps in files, and write those anew."""
    from workbench.harness._plugins import plugged_in
    from workbench.harness._references.series import remade_references

    with plugged_in(plugin or ()):
        for line in remade_references(experiment, _values.names(scenarios), jobs):
            print(line, flush=True)


def check(
    method: Annotated[str, Argument(help="A method's name.")], plugin: Plugins = None
) -> None:
    """Run the conformance test on a method."""
    from workbench.harness import check_method
    from workbench.harness._plugins import plugged_in

    with plugged_in(plugin or ()):
        try:
            print(f"{method} conforms. It accepts: {', '.join(check_method(method))}.")
        except AssertionError as faults:
            sys.exit(str(faults))
