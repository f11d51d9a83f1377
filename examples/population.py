"""What drives a population of neurons?

The 40 neurons are simulated over eight trials. Two hidden states, which turn once in 25 bins,
drive them.
"""

import matplotlib.pyplot as plt
import numpy as np

from workbench import Problem, fit, measurements, priors


def trial(counts, loadings, offsets, dynamics):
    """The steps' variance is held fixed, as it only sets the scale of the states."""
    spikes = measurements.Poisson(counts, gain=loadings, offset=offsets)
    return Problem(spikes, priors.Gaussian(0, 0.1), dynamics, initial=priors.Gaussian(0, 1))


rng = np.random.default_rng(0)
angle = 2 * np.pi / 25
turn = 0.95 * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
true = trial(np.zeros((80, 40)), rng.normal(0, 0.5, (40, 2)), rng.normal(-1.2, 0.3, 40), turn)
simulated = [true.simulate(rng) for _ in range(8)]
counts = [problem.measurement.y for problem, _ in simulated]

guess = rng.normal(0, 0.1, (40, 2)), np.zeros(40), 0.9 * np.eye(2)
trials = [trial(each, *guess) for each in counts]
learnt = fit(trials, ["measurement.gain", "measurement.offset", "transition"])

# The states are known only up to a rotation, which changes neither eigenvalues nor rates.
root = np.linalg.eigvals(learnt.parameters["transition"])[0]
period = 2 * np.pi / abs(np.angle(root))
print(f"The states turn once in {period:.1f} bins, and keep {abs(root):.2f} of their size a bin.")
found = learnt.problems[0].predict(learnt.estimates[0])
true_log_rates = simulated[0][1] @ true.measurement.gain.T + true.measurement.offset

figure, (raster, *axes) = plt.subplots(4, sharex=True, figsize=(7, 5.5), layout="constrained")
raster.imshow(counts[0].T > 0, cmap="Greys", aspect="auto", origin="lower")
raster.set(ylabel="neuron", title="bins with a spike, in the first trial")
for neuron, ax in enumerate(axes):
    log_rate, sd = found.signal[:, neuron], found.signal_sd[:, neuron]
    ax.plot(np.exp(log_rate), label="estimate, with 95% intervals that take the loadings as known")
    ax.fill_between(
        range(80), np.exp(log_rate - 1.96 * sd), np.exp(log_rate + 1.96 * sd), alpha=0.2
    )
    ax.plot(np.exp(true_log_rates[:, neuron]), "--", label="truth")
    ax.set_ylabel(f"neuron {neuron},\nspikes a bin")
ax.set_xlabel("bin")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("population.png")
