"""Did a new rule lower the weekly count of accidents, whose rate wanders anyway?

The counts are simulated, and the rule halves their rate.
"""

import matplotlib.pyplot as plt
import numpy as np

from workbench import Problem, fit, measurements, priors

weeks = np.arange(120)
rule_begins = (weeks == 70)[:, None]


def accidents(counts, effect, variance):
    """The log rate is a random walk, which the rule moves once by `effect`."""
    return Problem(
        measurements.Poisson(counts),
        priors.Gaussian(variance=variance),
        initial=priors.Gaussian(np.log(15), 0.1),
        drift=effect * rule_begins,
    )


simulated, truth = accidents(np.zeros(120), np.log(0.5), 0.002).simulate(np.random.default_rng(0))
counts = simulated.measurement.y

start = {"effect": 0.0, "variance": 0.01}
learnt = fit(lambda **values: accidents(counts, **values), start, positive=["variance"])
print(learnt)
effect, error = learnt.parameters["effect"], learnt.standard_errors["effect"]
ratio, least, most = np.exp(effect + np.array([0, -1.96, 1.96]) * error)
estimate = learnt.averaged(seed=0)  # its intervals allow for the doubt about both parameters
low, high = np.exp(estimate.interval(0.95))[..., 0]

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(weeks, counts, "k.", markersize=3, label="counts")
ax.plot(weeks, np.exp(estimate.state), label="estimated rate, with 95% intervals")
ax.fill_between(weeks, low, high, alpha=0.2)
ax.plot(weeks, np.exp(truth), "--", label="true rate")
ax.set_title(f"The rule multiplies the rate by {ratio:.2f} ({least:.2f} to {most:.2f})", loc="left")
ax.set(xlabel="week", ylabel="accidents a week")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("intervention.png")
