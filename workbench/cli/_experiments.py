"""The subcommands that list, run and report experiments."""

import ast
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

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


def run(
    experiment: Annotated[str, Argument(help="One of those in `workbench list`.")],
    trials: Annotated[int | None, Option(help="Series for each scenario.")] = None,
    tuning_trials: Annotated[int | None, Option(help="Series for tuning rows on.")] = None,
    seed: Annotated[int, Option(help="Decides every series and every draw.")] = 0,
    methods: Annotated[str | None, Option(metavar="A,B", help="Run only these rows.")] = None,
    plugin: Plugins = None,
    setting: Annotated[
        list[str] | None,
        Option("--set", metavar="ROW.NAME=VALUE", help="Such as smc.particles=1000."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="ROW.NAME=A,B", help="A row for each value, as in admm.rho=3,30."),
    ] = None,
    jobs: Annotated[int, Option(help="Worker processes on this machine.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="The limit on one solve.")] = 600.0,
    warm_up_timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The limit on a row's untimed first solve."),
    ] = None,
    fresh: Annotated[bool, Option("--fresh", help="Ignore the cache.")] = False,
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
    try:
        results = harness.run(
            experiment,
            trials=trials,
            tuning_trials=tuning_trials,
            seed=seed,
            methods=None
            if methods is None
            else [m.strip() for m in methods.split(",") if m.strip()],
            plugins=plugin or (),
            settings=_assignments("--set", setting, several=False),
            sweeps=_assignments("--sweep", sweep, several=True),
            options=options,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            warm_up_timeout=warm_up_timeout,
            fresh=fresh,
            out=out,
        )
    except KeyboardInterrupt:
        print("\nStopped. Run it again, without --fresh, to go on from here.", file=sys.stderr)
        raise Exit(130) from None
    show(results)
    counts = f"{results.attrs['computed']} solves computed, {results.attrs['reused']} reused"
    print(f"\nWrote {(out or Path('results', experiment)) / 'report.html'} ({counts}).")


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


def _assignments(flag: str, given: list[str] | None, *, several: bool) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for text in given or ():
        target, _, value = text.partition("=")
        row, _, name = target.strip().partition(".")
        if not (row and name and value):
            raise ValueError(f"{flag} is {text!r}; write it like smc.particles=1000.")
        values = [_literal(each) for each in value.split(",")] if several else _literal(value)
        found.setdefault(row, {})[name] = values
    return found


def _literal(text: str) -> Any:
    """A number, a list, True, False or None if it spells one, and otherwise the text."""
    word = text.strip()
    try:
        return ast.literal_eval(word.capitalize() if word.isalpha() else word)
    except (ValueError, SyntaxError):
        return float(word) if word in ("inf", "-inf") else word
