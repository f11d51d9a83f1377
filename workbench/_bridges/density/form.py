"""What all series of one form share: the graph of the log density, and its compiled functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, local_remove_check_parameter
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, graph_inputs, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import WalkingGraphRewriter

from workbench._bridges.pymc_model.parameters import Model
from workbench._support.errors import Declined

Data = Mapping[str, Any]
# Plain NumPy. Rewrites would merge products into operations that loop in Python, 100 times slower.
_AS_WRITTEN = Mode("py", "None")


def form_of(model: Model) -> "Form":
    """The model's form. It is the same object for recent models that differ only in their data."""
    if model.discrete_value_vars:
        name = model.discrete_value_vars[0].name
        raise Declined(f"{name} is discrete, so it has no gradient; give it a continuous prior.")
    outputs = [_log_joint(model), *model.replace_rvs_by_values(list(model.reported.values()))]
    values = [_fixed_value(each, model) for each in graph_inputs(outputs)]
    key = (
        pytensor.dprint(outputs, print_type=True, file="str"),
        *(np.asarray(value).tobytes() for value in values if isinstance(value, np.ndarray)),
        *((each.name, each.type.shape) for each in model.data_vars),
        *model.reported,
        *model.padded.items(),
    )
    return _first(Form(key, model, outputs))


@lru_cache(maxsize=16)
def _first(form: "Form") -> "Form":
    return form


def _fixed_value(variable: Any, model: Model) -> Any:
    """The value of a constant, or of a shared variable that is no data container; or else None."""
    if isinstance(variable, SharedVariable) and variable not in model.data_vars:
        return variable.get_value()
    return variable.data if isinstance(variable, Constant) else None


def _log_joint(model: Model) -> Any:
    """log p(y, v) of the unconstrained variables v, with their Jacobians and all constants."""
    variables = [*model.basic_RVs, *model.potentials]
    total = sum(model.log_constants)
    for variable, logs in zip(variables, model.logp(variables, sum=False), strict=True):
        if variable.name in model.padded:
            logs = pt.where(model[f"{variable.name}_counted"], logs, 0)
        total += logs.sum()
    return total


@dataclass(frozen=True)
class Form:
    """Functions of theta and the data, where the model's variables are centre + width theta.

    Attributes:
        key: the printed graph and its constants, which are all that machine code depends on.
        model: the first model that had this form.
        outputs: its log density, and then its reported variables.
    """

    key: tuple[Any, ...] = field(repr=False)
    model: Model = field(compare=False, repr=False)
    outputs: list[Any] = field(compare=False, repr=False)

    def centres(self, data: Data) -> list[np.ndarray]:
        """Each unconstrained variable, at values that put the states near the data."""
        for container in self.model.data_vars:
            container.set_value(data[container.name])
        usual = self._usual_point(0)
        near = usual | self._near_point(*(usual[each.name] for each in self.model.value_vars))
        return [
            np.where(np.isfinite(near[each.name]), near[each.name], usual[each.name])
            for each in self.model.value_vars
        ]

    @cached_property
    def _usual_point(self) -> Callable[[int], dict[str, np.ndarray]]:
        return make_initial_point_fn(model=self.model, jitter_rvs=set())

    @cached_property
    def _near_point(self) -> Callable[..., dict[str, np.ndarray]]:
        """The model's `starts`, unconstrained. They depend on any unknown parameters."""
        model = self.model
        names = [model.rvs_to_values[variable].name for variable in model.starts]
        starts = [
            transform.forward(start, *variable.owner.inputs)
            if (transform := model.rvs_to_transforms[variable])
            else start
            for variable, start in model.starts.items()
        ]
        outputs = model.replace_rvs_by_values(starts)
        near = pytensor.function(model.value_vars, outputs, _AS_WRITTEN, on_unused_input="ignore")
        return lambda *point: dict(zip(names, near(*point), strict=True))

    @cached_property
    def graph(self) -> tuple[list[Any], Any, list[Any]]:
        """The inputs, which are theta and then the data; the log density; the reported values."""
        point = self._usual_point(0)
        size = sum(each.size for each in point.values())
        theta, centre, width = (pt.vector(n, shape=(size,)) for n in ("theta", "centre", "width"))
        flat = centre + width * theta
        given = {}
        end = 0
        for variable in self.model.value_vars:
            value = point[variable.name]
            entries = flat[end : end + value.size].reshape(value.shape)
            given[variable] = pt.specify_shape(entries, value.shape)
            end += value.size
        for each in graph_inputs(self.outputs):
            if isinstance(each, SharedVariable) and each not in self.model.data_vars:
                given[each] = pt.constant(each.get_value())
        data = {each: each.type(each.name) for each in self.model.data_vars}
        log_joint, *reported = graph_replace(self.outputs, given | data, strict=False)
        # Known parameters were checked by the problem. A wrong unknown one has no density.
        learns = len(reported) > 1
        checks = local_check_parameter_to_ninf_switch if learns else local_remove_check_parameter
        checked = rewrite_graph(log_joint, (), WalkingGraphRewriter(checks))
        log_density = pt.where(pt.isnan(checked), -np.inf, checked) + pt.log(width).sum()
        return [theta, centre, width, *data.values()], log_density, reported

    def function(self, theta: Any, outputs: Any, mode: Mode | None) -> Callable[[Any, Data], Any]:
        """The outputs as a function of theta and the data, in one of PyTensor's modes."""
        inputs = self.graph[0][1:]
        compiled = pytensor.function([theta, *inputs], outputs, mode, on_unused_input="ignore")
        compiled.trust_input = True
        names = [each.name for each in inputs]
        return lambda theta, data: compiled(theta, *[data[name] for name in names])

    @cached_property
    def value_and_gradient(self) -> Callable[[Any, Data], Any]:
        (theta, *_), log_density, _ = self.graph
        stable = pm.pytensorf.rewrite_pregrad(log_density)
        return self.function(theta, [stable, pt.grad(stable, theta)], None)

    @cached_property
    def interpreted(self) -> Callable[[Any, Data], Any]:
        """The log density with nothing to compile, for the few calls that find a start."""
        (theta, *_), log_density, _ = self.graph
        return self.function(theta, log_density, _AS_WRITTEN)

    @cached_property
    def report(self) -> Callable[[Any, Data], Any]:
        """The (M, ...) states and unknown parameters at (M, size) values of theta."""
        (theta, *_), _, reported = self.graph
        rows = pt.matrix(shape=(None, theta.type.shape[0]))
        return self.function(rows, vectorize_graph(reported, {theta: rows}), _AS_WRITTEN)

    def flat_model(self, data: Data) -> pm.Model:
        """The form's one model of theta alone, whose containers now hold these data."""
        for container in self._flat_model.data_vars:
            container.set_value(np.array(data[container.name]))
        return self._flat_model

    @cached_property
    def _flat_model(self) -> pm.Model:
        (theta, *inputs), log_density, _ = self.graph
        with pm.Model(model=None) as model:
            given = {theta: pm.Flat("theta", shape=theta.type.shape)}
            for each in set(graph_inputs([log_density])).intersection(inputs):
                blank = np.zeros([length or 0 for length in each.type.shape], each.type.dtype)
                given[each] = pm.Data(each.name, blank, shape=each.type.shape)
            pm.Potential("density", graph_replace(log_density, given))
        return model
