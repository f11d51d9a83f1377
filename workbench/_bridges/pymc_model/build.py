"""The states of a problem as PyMC variables, and the whole model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from workbench._approximation.at_mode import Approximation, approximate
from workbench._bridges.pymc_model.functions import Applied, Integrated
from workbench._bridges.pymc_model.likelihoods import observe
from workbench._bridges.pymc_model.parameters import Model, Parameters, data, times
from workbench._bridges.pymc_model.steps import Steps, steps_of
from workbench._model.addresses import field_of
from workbench._model.nonlinear.functions import transition_of
from workbench._model.nonlinear.sensors import sensors_of
from workbench._model.problem import Problem
from workbench._model.time_index import coordinates
from workbench._numerics.blocks import EVERY_ROW
from workbench._support.checks import Shape
from workbench._support.errors import Declined
from workbench.measurements._base import Joint

_PATH = ("time", "component")
_TINY_STEPS = 10  # times smaller than the states' sd
_FREE = Steps([], None, pt.zeros_like, smooth=True)


class _Stretch(NamedTuple):
    """Rows of the steps that share a prior. `name` and `axis` are their variable's."""

    name: str
    axis: str
    rows: slice
    shape: Shape
    steps: Steps


def build(problem: Problem, priors: Mapping[str, Any], centred: bool | None) -> Model:
    """The problem as a `pm.Model`. `Problem.to_pymc` describes the arguments."""
    length, size = problem.shape
    # nutpie refuses periods, tuples and other objects, so the labels are those of `to_xarray`.
    index = problem.index
    labels = range(length) if index is None else pd.Index(coordinates(index)["time"][1])
    with Model(coords={"time": labels, "component": range(size)}) as model:
        parameters = Parameters(problem, priors)
        learnt = [name for name in parameters.unknown if field_of(name) != "measurement"]
        if learnt and problem.state_penalty is not None:
            raise Declined(
                f"With a state_penalty the prior's normalising constant is unknown, so {learnt[0]} "
                "cannot be learnt; use cross_validate."
            )
        stretches = _stretches(problem, parameters)
        transition = parameters["transition"].matrix().rows(slice(1, None))
        is_identity = transition.values.ndim < 3 and (transition.values == 1).all()
        carry = None if is_identity else transition.tensor()
        drift = _drift(problem, parameters)
        has_density = all(each.steps.log_density for each in stretches)
        model.rough, tiny_steps = _survey(problem)
        start = data(
            "states_start", np.zeros(problem.shape) if model.rough is None else model.rough.mode
        )
        function = transition_of(problem.transition)
        if centred is None and function is not None:
            centred = has_density  # the other form calls the function once for each time
        if centred is None:
            centred = has_density and all(each.steps.smooth for each in stretches)
            centred &= not tiny_steps and "prior" not in map(field_of, learnt)
        if centred and not has_density:
            raise ValueError("Steps with a point mass give the states no density; drop centred.")
        if centred:
            states = _centred(start, stretches, carry, function, drift)
            model.starts[states] = start
        else:
            if len(stretches) > 1:
                model.add_coords({"first_time": labels[:1], "later_time": labels[1:]})
            near = _differenced(start, carry, function) - drift
            steps = pt.concatenate([_named(each, near[each.rows]) for each in stretches])
            steps += drift
            states = pm.Deterministic(
                "states", _integrate(steps, carry, function, problem.shape), dims=_PATH
            )
        model.reported = {"states": states} | parameters.variables
        if problem.state_penalty is not None:
            penalty = steps_of("state_penalty", problem.state_penalty, parameters, EVERY_ROW)
            _potential("state_penalty", penalty, states)
        joint = isinstance(problem.measurement, Joint)
        for place, (gain, part) in enumerate(sensors_of(problem.measurement)):
            names = (f"y{place}", f"measurement[{place}]") if joint else ("y", "measurement")
            seen = states if gain is None else Applied(gain, np.arange(length))(states)
            observe(*names, part, parameters, seen)
    return model


def _drift(problem: Problem, parameters: Parameters) -> Any:
    drift = parameters["drift"].tensor()
    if problem.initial is None or isinstance(drift, pt.TensorConstant):
        return drift
    return drift * (np.arange(problem.shape[0]) > 0)[:, None]


def _stretches(problem: Problem, parameters: Parameters) -> list[_Stretch]:
    length, size = problem.shape
    if problem.initial is None:
        steps = steps_of("prior", problem.prior, parameters, EVERY_ROW)
        return [_Stretch("steps", "time", EVERY_ROW, problem.shape, steps)]
    later = slice(1, None)
    if problem._free.any():
        first = _free_start(problem, parameters)
    else:
        first = steps_of("initial", problem.initial, parameters, EVERY_ROW)
    found = [_Stretch("first_state", "first_time", slice(0, 1), (1, size), first)]
    if length > 1:
        steps = steps_of("prior", problem.prior, parameters, later)
        found.append(_Stretch("steps", "later_time", later, (length - 1, size), steps))
    return found


def _free_start(problem: Problem, parameters: Parameters) -> Steps:
    """A first state that is flat in its free components, and Gaussian in any others."""
    if not len(kept := np.flatnonzero(~problem._free)):
        return _FREE
    law = problem._started(0.0, 1.0).initial._law((1, problem.shape[1]), 0)
    if not law.has_density or "initial" in map(field_of, parameters.unknown):
        raise Declined(
            "Beside a free component, PyMC takes only a known initial with positive variances; "
            "give the free one a large variance."
        )
    others = pm.MvNormal.dist(law.mean[kept], law.covariance[np.ix_(kept, kept)])
    return Steps([], None, lambda first: pm.logp(others, first[:, kept]), smooth=True)


def _named(stretch: _Stretch, near: Any) -> Any:
    """A stretch's steps, from named variables; or flat under a potential, if they have no law.

    The variables start where they give about the steps `near`.
    """
    starts = pm.modelcontext(None).starts
    name = stretch.name
    steps = stretch.steps
    dims = (stretch.axis, "component")
    if steps.draw is None:
        values = pm.Flat(name, shape=stretch.shape, dims=dims)
        starts[values] = steps.standardise(near, *steps.arguments)
        if steps is not _FREE:
            _potential("initial" if name == "first_state" else "prior", steps, values)
        return values

    def variable(kind: Any, *given: Any, suffix: str = "raw", without: int = 2, **more: Any) -> Any:
        shape, axes = ((*each[:without], *each[without + 1 :]) for each in (stretch.shape, dims))
        made = kind(f"{name}_{suffix}", *given, shape=shape, dims=axes, **more)
        if suffix == "raw":
            starts[made] = steps.standardise(near, *steps.arguments)
        return made

    return pm.Deterministic(name, steps.draw(variable, *steps.arguments), dims=dims)


def _potential(name: str, steps: Steps, values: Any) -> None:
    if steps.log_density is None:
        raise Declined(f"PyMC needs a density for this {name}, which has a point mass; use admm.")
    pm.Potential(name, steps.log_density(values, *steps.arguments).sum())


def _centred(start: Any, stretches: list[_Stretch], carry: Any, function: Any, drift: Any) -> Any:
    """The states as one variable, whose density is that of their steps."""
    arguments = [each for stretch in stretches for each in stretch.steps.arguments]

    def over_stretches(function: Callable[..., Any], given: tuple[Any, ...]) -> list[Any]:
        rest = iter(given)
        return [function(s, *(next(rest) for _ in s.steps.arguments)) for s in stretches]

    def drawn(stretch: _Stretch, *own: Any) -> Any:
        def variable(kind: Any, *given: Any) -> Any:
            return kind.dist(*given, shape=stretch.shape)

        if stretch.steps.draw is None or not stretch.steps.smooth:
            return variable(pm.Flat)
        return stretch.steps.draw(variable, *own)

    def dist(_: Any, drift: Any, *given: Any) -> Any:
        steps = pt.concatenate(over_stretches(drawn, given)) + drift
        return _integrate(steps, None if carry is None else given[-2], function, start.type.shape)

    def logp(states: Any, _: Any, drift: Any, *given: Any) -> Any:
        states = pt.specify_shape(states, start.type.shape)
        steps = _differenced(states, None if carry is None else given[-1], function) - drift
        return sum(
            over_stretches(lambda s, *own: s.steps.log_density(steps[s.rows], *own).sum(), given)
        )

    return pm.CustomDist(
        "states",
        start,
        drift,
        *arguments,
        *([] if carry is None else [carry]),
        dist=dist,
        logp=logp,
        support_point=lambda states, size, start, *_: start,
        dims=_PATH,
    )


def _survey(problem: Problem) -> tuple[Approximation | None, bool]:
    """About where the states lie, and whether their steps are tiny beside their uncertainty."""
    try:
        rough = approximate(problem)
        law = rough.problem.state_space().step(problem.shape[0] - 1)
    except Declined:
        return None, False
    tiny = law is not None and (np.median(rough.sd, axis=0) > _TINY_STEPS * law.scale).any()
    return rough, tiny


def _differenced(states: Any, carry: Any, function: Any) -> Any:
    """The steps of these states, for the transitions into times 1 to N - 1."""
    carried = states[:-1] if carry is None else times(carry, states[:-1])
    if function is not None:
        carried = Applied(function, np.arange(1, states.type.shape[0]))(carried)
    return pt.concatenate([states[:1], states[1:] - carried])


def _integrate(steps: Any, carry: Any, function: Any, shape: Shape) -> Any:
    """The states with these steps, for the transitions into times 1 to N - 1.

    Each round doubles the span that is summed, so the graph has log N stages and no loop.
    """
    if function is not None:
        return Integrated(function, np.arange(shape[0]))(steps)
    if carry is None:
        return pt.specify_shape(steps.cumsum(axis=0), shape)
    states = steps
    span = 1
    while span < shape[0]:
        states = pt.concatenate([states[:span], states[span:] + times(carry, states[:-span])])
        varies = carry.ndim > 1 and carry.type.shape[0] != 1
        later, earlier = (carry[span:], carry[:-span]) if varies else (carry, carry)
        if carry.ndim < 3:
            carry = later * earlier
        else:
            carry = (later[..., None] * earlier[:, None]).sum(axis=2)
        span *= 2
    return pt.specify_shape(states, shape)
