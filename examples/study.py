"""How does each subject of a study learn, when no one session says how fast skill can change?

The six subjects are simulated, with steps of mean 0.03 and variance 0.04.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from workbench import Problem, fit, measurements, priors


def subject(outcomes, steps):
    """The log-odds of a right answer start near chance, and take random steps."""
    return Problem(measurements.Binomial(outcomes), steps, initial=priors.Gaussian(0, 0.25))


rng = np.random.default_rng(0)
true_steps = priors.Gaussian(0.03, 0.04)
sessions = [subject(np.zeros(n), true_steps).simulate(rng) for n in (60, 80, 100, 60, 80, 100)]
outcomes = [problem.measurement.y for problem, _ in sessions]

problems = [subject(each, priors.Gaussian(0, 0.1)) for each in outcomes]
study = fit(problems, ["prior.mean", "prior.variance"])
print(study)
estimates = study.averaged("ep", seed=0)

figure, axes = plt.subplots(2, 3, sharey=True, figsize=(7, 4), layout="constrained")
for number, ax in enumerate(axes.flat):
    estimate, (_, truth) = estimates[number], sessions[number]
    low, high = expit(estimate.interval(0.95))[..., 0]
    ax.plot(outcomes[number], "k|", markersize=4, label="outcomes")
    ax.plot(expit(estimate.state), label="estimate, with 95% intervals")
    ax.fill_between(range(len(low)), low, high, alpha=0.2)
    ax.plot(expit(truth), "--", label="truth")
    ax.set_title(f"subject {number + 1}", loc="left", fontsize="medium")
figure.supxlabel("trial", fontsize="medium")
figure.supylabel("probability of a right answer", fontsize="medium")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("study.png")
