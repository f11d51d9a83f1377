"""A problem as a PyMC model. Its form is compiled once, and its numbers are swapped in as data."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from workbench import Declined, Problem
from workbench._core import families
from workbench._core.blocks import Block
from workbench._core.entrywise import Entrywise
from workbench._core.observations import channels
from workbench.admm._scaling import choose_scales
from workbench.measurements._base import parts_of
from workbench.priors._norms import GroupNorms
from workbench.priors._shrinkage import Shrinkage

_MOST_UNKNOWNS = 2000
_MOST_NON_CENTRED = 200  # the map from steps to states is held as a dense matrix
_GROUPS = -1  # a family beside those of `families`; its form is the axis of the norms


@dataclass(frozen=True)
class Term:
    """The form of one block: its family, what it applies to, and whether a matrix comes first."""

    family: int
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
    blocks = [channels(part) for part in parts_of(problem.measurement)]
    blocks += problem._blocks[len(problem.measurement._split()) :]
    terms, data = [], {}
    for index, block in enumerate(blocks):
        family, form, data[f"table{index}"] = _family(block)
        if block.matrix is not None:
            data[f"matrix{index}"] = block.matrix
        rows = (block.rows.start, block.rows.stop)
        terms.append(Term(family, form, rows, block.on_steps, block.matrix is not None))

    # A kink in the prior is sampled far better when it lies along the sampler's own axes.
    kinked = any(block.on_steps and not block.penalty.smooth for block in blocks)
    centred = not kinked or length * size > _MOST_NON_CENTRED
    if centred:
        data["carry"] = np.broadcast_to(problem._dynamics.matrices(), (length, size, size))
    else:
        data["response"] = np.linalg.inv(problem._dynamics.step_matrix().toarray())
    # The sampler starts within a unit of zero, so it works in units of the model's own scale.
    stiffness = choose_scales(blocks, problem._dynamics)
    plain = [s.mean(axis=0) for s, b in zip(stiffness, blocks, strict=True) if b.matrix is None]
    data["unit"] = np.full(problem.shape, 1 / np.sqrt(np.sum(plain, axis=0)) if plain else 1.0)
    data = {name: np.array(values, float, order="C") for name, values in data.items()}
    shapes = tuple((name, values.shape) for name, values in data.items())
    return Form(tuple(terms), centred, shapes), data


def _family(block: Block) -> tuple[int, float, np.ndarray]:
    penalty = block.penalty
    if isinstance(penalty, Entrywise):
        return penalty.kinds[0], penalty.forms[0], penalty.table[0]
    if isinstance(penalty, GroupNorms) and np.isfinite(penalty.beta).all():
        return _GROUPS, penalty.axis, penalty.beta.ravel()
    if isinstance(penalty, Shrinkage):
        beta, precision, lower, upper = penalty.table
        if not precision.any() and np.isinf(lower).all() and np.isinf(upper).all():
            return (
                families.LAPLACE,
                0.0,
                Entrywise.of(families.LAPLACE, beta.shape, 0, beta).table[0],
            )
    raise Declined(
        "pymc needs a prior with a density everywhere: Gaussian, StudentT, or L1 or GroupSparse "
        "with a finite beta."
    )


@lru_cache(maxsize=16)
def compiled_model(form: Form) -> Any:
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    # nutpie compiles through numba; a C compiler would only slow the steps before that.
    with pytensor.config.change_flags(cxx=""), pm.Model() as model:
        data = {
            name: pt.specify_shape(pm.Data(name, np.ones(shape)), shape)
            for name, shape in form.data_shapes
        }
        shape = dict(form.data_shapes)["unit"]
        unknowns = data["unit"] * pm.Flat("unknowns", shape=shape)
        if form.centred:
            states = unknowns
            carried = (data["carry"][1:] * states[:-1, None, :]).sum(axis=2)
            steps = pt.concatenate([states[:1], states[1:] - carried])
        else:
            steps = unknowns
            states = (data["response"] @ steps.ravel()).reshape(shape)
        pm.Deterministic("states", states)
        for index, term in enumerate(form.terms):
            values = (steps if term.on_steps else states)[slice(*term.rows)]
            if term.mixed:
                values = (data[f"matrix{index}"] * values[:, None, :]).sum(axis=2)
            pm.Potential(f"term{index}", _log_density(term, values, data[f"table{index}"]).sum())
        return nutpie.compile_pymc_model(model, var_names=["states"])


def _log_density(term: Term, values: Any, table: Any) -> Any:
    """Up to a constant, and in the weights of `families`, so that a missing entry adds nothing."""
    import pymc as pm
    import pytensor.tensor as pt

    if term.family == _GROUPS:
        return -table * pt.sqrt((values**2).sum(axis=int(term.form)))
    y, weight = table[families.Y], table[families.WEIGHT]
    eta = table[families.GAIN] * values + table[families.OFFSET]
    if term.family == families.BINOMIAL:
        return y * eta - weight * pt.softplus(eta)
    if term.family == families.POISSON:
        return y * eta - weight * pt.exp(eta)
    if term.family == families.GAUSSIAN:
        return pm.logp(pm.Normal.dist(), pt.sqrt(weight) * (eta - y))
    residual = weight * (eta - y)
    if term.family == families.STUDENT:
        return pm.logp(pm.StudentT.dist(term.form), residual)
    if term.family == families.LAPLACE:
        return pm.logp(pm.Laplace.dist(0, 1), residual)
    inner = pt.minimum(pt.abs(residual), term.form)
    return -inner * (pt.abs(residual) - inner / 2)
