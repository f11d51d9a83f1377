"""When did the Nile's flow change?

The data are the annual flow at Aswan (Cobb, Biometrika, 1978), as statsmodels installs them.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import nile

from workbench import Problem, fit, measurements, priors, solve

flow = nile.load_pandas().data.astype(int).set_index("year")["volume"]
seen = measurements.Gaussian(flow, variance=15_000)

# Two beliefs about the level's steps: all are small, or most are zero.
walk = Problem(seen, priors.Gaussian(variance=1000), initial="free")
jumps = walk.replace(prior=priors.JumpMixture(scale=100, symmetric=True))
smooth = fit(walk, ["measurement.variance", "prior.variance"])
abrupt = fit(jumps, ["measurement.variance", "prior.zero_probability", "prior.scale"])
print(smooth, abrupt, sep="\n\n")

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
exact = solve(abrupt.problem, "grid")  # the fit's own estimate is too sure of the jump's year
exact.plot(ax)
ax.lines[0].set_label("rare jumps, with 95% intervals")
ax.plot(flow.index, smooth.estimate.state, "C1--", label="random walk")
ax.plot(flow, "k.", markersize=3, label="flow")
ax.set_title("The Nile at Aswan", loc="left")
ax.set_ylabel("flow (10⁸ m³ a year)")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("nile.png")
