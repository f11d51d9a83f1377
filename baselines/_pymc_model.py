"""`Problem.to_pymc` compiled: once for each form, with its numbers swapped in as data."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from workbench import Declined, Problem, toolkit

_MOST_UNKNOWNS = 3000
_MOST_FORMS = 16

# Form -> the first model that had it, and its machine code.
_compiled: dict[tuple[Any, ...], tuple[Any, Any]] = {}


def compiled_once(
    problem: Problem,
    unknown: Mapping[str, Any],
    centred: bool | None,
    compiler: Callable[..., Any],
    *options: Any,
) -> tuple[Any, Any]:
    """The first model of the problem's form, now with its data, and `compiler(model, *options)`."""
    length, size = problem.shape
    if length * size > _MOST_UNKNOWNS:
        raise Declined(f"PyMC is given up to {_MOST_UNKNOWNS:,} unknowns, not {length * size:,}.")
    model = problem.to_pymc(unknown, centred=centred)
    if (form := (compiler, options, form_of(model))) not in _compiled:
        if len(_compiled) == _MOST_FORMS:
            del _compiled[next(iter(_compiled))]
        model.check_bounds = bool(unknown)  # known parameters were checked by the problem
        _compiled[form] = model, compiler(model, *options)
    first, compiled = _compiled[form]
    for container in model.data_vars:
        first[container.name].set_value(container.get_value())
    return first, compiled


def compiled_model(
    problem: Problem, unknown: Mapping[str, Any], centred: bool | None = None
) -> tuple[Any, list[str]]:
    """What nutpie samples, and the names of the variables that it stores."""
    import pytensor

    # nutpie compiles through numba; a C compiler would only slow the steps before that.
    with pytensor.config.change_flags(cxx=""):
        model, compiled = compiled_once(problem, unknown, centred, _for_nutpie)
    for container in model.data_vars:
        with suppress(KeyError):  # the density does not read every one
            compiled = compiled.with_data(**{container.name: container.get_value()})
    # An error in a drift or a transition adds up over the whole series.
    return _started_near(problem, model, compiled, 0.1 if unknown else 1.0), reported(model)


def reported(model: Any) -> list[str]:
    """The names of the states and of the unknown parameters."""
    terms = ("measurement", "prior.", "transition", "drift", "initial.")
    addresses = [name for name in model.named_vars if name.startswith(terms)]
    return ["states", *(name for name in addresses if model[name] not in model.data_vars)]


def rough_places(problem: Problem) -> dict[str, tuple[Any, Any]]:
    """Variable -> about where it lies, and its sd: PyMC's start is blind to the states' units."""
    places: dict[str, tuple[Any, Any]] = {"first_state_raw": (0.0, 5e-4)}  # its prior may be vague
    with suppress(Declined):
        rough = toolkit.approximate(problem)
        places["states"] = rough.mode.ravel(), rough.sd.ravel()
        places["first_state"] = rough.mode[0], rough.sd[0]
    return places


def form_of(model: Any) -> tuple[Any, ...]:
    """All that a model's machine code depends on: its graph and constants, but not its data."""
    import pytensor

    outputs = [*model.basic_RVs, *model.potentials, *model.deterministics]
    values = [getattr(each, "data", None) for each in pytensor.graph.graph_inputs(outputs)]
    constants = [value.tobytes() for value in values if isinstance(value, np.ndarray)]
    lines = str(pytensor.dprint(outputs, print_type=True, file="str")).splitlines()
    graph = [line for line in lines if "Generator" not in line]  # these lines hold addresses
    return *graph, *constants, *((each.name, each.type.shape) for each in model.data_vars)


def _for_nutpie(model: Any) -> Any:
    import nutpie

    model.coords.update(dict.fromkeys(model.coords))  # nutpie cannot store every index
    return nutpie.compile_pymc_model(model, var_names=reported(model), jitter_rvs=set())


def _started_near(problem: Problem, model: Any, compiled: Any, jitter: float) -> Any:
    places = rough_places(problem)

    def start(seed: int) -> np.ndarray:
        point = compiled.initial_point_func(seed)
        rng = np.random.default_rng(seed)
        end = 0
        for variable in model.value_vars:
            begin = end
            end = end + int(np.prod(compiled.shapes[variable.name]))
            centre, sd = places.get(variable.name, (point[begin:end], jitter / 2))
            point[begin:end] = centre + 2 * sd * rng.uniform(-1, 1, end - begin)
        return point

    return replace(compiled, initial_point_func=start)
