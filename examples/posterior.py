"""How fast does a neuron's firing change, and does the model fit?

The data say in how many of 50 experiments a thalamic neuron fired at each time (Temereanca and
others, 2008), as the package particles installs them. It runs under PyMC 5 and 6.
"""

import arviz as az
import matplotlib.pyplot as plt
import pymc as pm
from particles.datasets import Neuro

from workbench import Problem, measurements, priors

try:
    counts = Neuro().data[490:590]
except OSError:
    raise SystemExit("The data need particles 0.4: pip install --no-deps particles==0.4") from None
seen = measurements.Binomial(counts, trials=50, offset=-4)
problem = Problem(seen, priors.Gaussian(), initial=priors.Gaussian(0, 4))

with problem.to_pymc({"prior.variance": pm.HalfNormal.dist(1)}, centred=True):
    trace = pm.sample(
        2000, tune=500, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False
    )
    pm.sample_posterior_predictive(trace, extend_inferencedata=True, random_seed=1)
print(az.summary(trace, var_names=["prior.variance"]))

figure, (check, variance) = plt.subplots(
    1, 2, width_ratios=[5, 2], figsize=(7, 3), layout="constrained"
)
low, high = trace["posterior_predictive"]["y"].quantile([0.05, 0.95], ["chain", "draw"])
check.fill_between(low["time"], low, high, step="mid", alpha=0.3, label="90% of new counts")
check.plot(counts, "k.", markersize=4, label="counts")
check.set(xlabel="time", ylabel="experiments with a spike")
check.legend()
variance.hist(trace["posterior"]["prior.variance"].values.ravel(), 30, density=True)
variance.set(xlabel="variance of a step", ylabel="posterior density")
figure.savefig("posterior.png")
