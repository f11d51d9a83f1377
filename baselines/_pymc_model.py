"""A problem as a PyMC model. Its form is compiled once, and its numbers are swapped in as data."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from workbench import Declined, Problem
from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench.admm._scaling import choose_scales
from workbench.measurements._base import is_built_in, parts_of
from workbench.priors._bounded import Shrinkage
from workbench.priors._group_sparse import GroupNorms

_MOST_UNKNOWNS = 2000
_MOST_NON_CENTRED = 200  # the map from steps to states is held as a dense matrix
_GROUPS = "groups"  # a family beside the scalar ones; its form is the axis of the norms


@dataclass(frozen=True)
class Term:
    """The form of one block: its family, what it applies to, and whether a matrix comes first."""

    family: str
    form: float
    rows: tuple[int, int | None]
    on_steps: bool
    mixed: bool


@dataclass(frozen=True)
class Form:
    terms: tuple[Term, ...]
    centred: bool
    data_shapes: tuple[tuple[str, tuple[int, ...]], ...]


def describe(problem: Problem) -> tuple[Form, dict[str, np.ndarray]]:
    """What must be compiled, and the arrays that may change without compiling again."""
    length, size = problem.shape
    if length * size > _MOST_UNKNOWNS:
        raise Declined(f"pymc takes up to {_MOST_UNKNOWNS:,} unknowns, not {length * size:,}.")
    if not all(map(is_built_in, parts_of(problem.measurement))):
        raise Declined("pymc cannot read a measurement written in NumPy; use smc.")
    blocks = [part._entrywise() for part in parts_of(problem.measurement)]
    blocks += problem._blocks[len(problem.measurement._split()) :]
    terms = []
    data: dict[str, Any] = {}
    for index, block in enumerate(blocks):
        family, form, table = _family(block)
        data |= {f"{name}{index}": values for name, values in table.items()}
        if block.matrix is not None:
            data[f"matrix{index}"] = block.matrix
        rows = (block.rows.start, block.rows.stop)
        terms.append(Term(family, form, rows, block.on_steps, block.matrix is not None))

    # A kink in the prior is sampled far better when it lies along the sampler's own axes.
    kinked = any(block.on_steps and not block.penalty.smooth for block in blocks)
    centred = not kinked or length * size > _MOST_NON_CENTRED
    if centred:
        diagonal = problem._dynamics.diagonal
        data["carry"] = problem._dynamics.matrices() if diagonal is None else diagonal
    else:
        data["response"] = np.linalg.inv(problem._dynamics.step_matrix().toarray())
    # The sampler starts within a unit of zero, so it works in units of the model's own scale.
    stiffness = choose_scales(blocks, problem._dynamics)
    plain = [s.mean(axis=0) for s, b in zip(stiffness, blocks, strict=True) if b.matrix is None]
    data["unit"] = np.full(problem.shape, 1 / np.sqrt(np.sum(plain, axis=0)) if plain else 1.0)
    data = {name: np.array(values, float, order="C") for name, values in data.items()}
    shapes = tuple((name, values.shape) for name, values in data.items())
    return Form(tuple(terms), centred, shapes), data


def _family(block: Block) -> tuple[str, float, dict[str, np.ndarray]]:
    penalty = block.penalty
    if isinstance(penalty, Entrywise):
        y, weight, gain, offset = penalty.table[0]
        if penalty.families[0].name in ("negative-binomial", "volatility"):
            raise Declined("pymc has no expression for this measurement; use smc.")
        if penalty.has_counts:
            return (
                penalty.families[0].name,
                0.0,
                {"gain": gain, "offset": offset, "y": y, "weight": weight},
            )
        root = np.sqrt(weight) if penalty.families[0].name == "gaussian" else weight
        standard = {"gain": root * gain, "offset": root * (offset - y)}
        return penalty.families[0].name, penalty.families[0].form, standard
    if isinstance(penalty, GroupNorms) and np.isfinite(penalty.beta).all():
        return _GROUPS, penalty.axis, {"weight": penalty.beta.ravel()}
    if isinstance(penalty, Shrinkage):
        beta, precision, lower, upper = penalty.table
        if not precision.any() and np.isinf(lower).all() and np.isinf(upper).all():
            return "laplace", 0.0, {"gain": beta, "offset": 0 * beta}
    raise Declined(
        "pymc needs a prior with a density everywhere: Gaussian, StudentT, or L1 or GroupSparse "
        "with a finite beta."
    )


@lru_cache(maxsize=16)
def compiled_model(form: Form) -> Any:
    import nutpie
    import pytensor

    # nutpie compiles through numba; a C compiler would only slow the steps before that.
    with pytensor.config.change_flags(cxx=""):
        return nutpie.compile_pymc_model(model_of(form), var_names=["states"])


def model_of(form: Form) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        data = {
            name: pm.Data(name, np.ones(shape), shape=shape) for name, shape in form.data_shapes
        }
        shape = dict(form.data_shapes)["unit"]
        unknowns = data["unit"] * pm.Flat("unknowns", shape=shape)
        if form.centred:
            states = unknowns
            before = pt.concatenate([np.zeros((1, shape[1])), states[:-1]])
            steps = states - _times(data["carry"], before)
        else:
            steps = unknowns
            states = (
                data["response"] @ steps
                if shape[1] == 1
                else (data["response"] @ steps.ravel()).reshape(shape)
            )
        pm.Deterministic("states", states)
        for index, term in enumerate(form.terms):
            values = steps if term.on_steps else states
            if term.rows != (0, None):
                values = values[slice(*term.rows)]
            if term.mixed:
                values = _times(data[f"matrix{index}"], values)
            table = {name: data.get(f"{name}{index}") for name in ("gain", "offset", "y", "weight")}
            pm.Potential(f"term{index}", _log_density(term, values, **table).sum())
    return model


def _times(matrices: Any, rows: Any) -> Any:
    """Each row by its own matrix, or by its own diagonal."""
    return matrices * rows if matrices.ndim == 2 else (matrices * rows[:, None, :]).sum(axis=2)


def _log_density(term: Term, values: Any, gain: Any, offset: Any, y: Any, weight: Any) -> Any:
    """Up to a constant. Except for counts, `gain` and `offset` give a standard residual."""
    import pymc as pm
    import pytensor.tensor as pt

    if term.family == _GROUPS:
        return -weight * pt.sqrt((values**2).sum(axis=int(term.form)))
    eta = gain * values + offset
    if term.family == "binomial":
        return y * eta - weight * pt.softplus(eta)
    if term.family == "poisson":
        return y * eta - weight * pt.exp(eta)
    if term.family == "gaussian":
        return pm.logp(pm.Normal.dist(), eta)
    if term.family == "student-t":
        return pm.logp(pm.StudentT.dist(term.form), eta)
    if term.family == "laplace":
        return pm.logp(pm.Laplace.dist(0, 1), eta)
    inner = pt.minimum(pt.abs(eta), term.form)
    return -inner * (pt.abs(eta) - inner / 2)
