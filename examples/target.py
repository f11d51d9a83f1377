"""Where is a target that turns now and then, given its noisy ranges from three beacons?

The track is simulated. The state is its east, north, speed, heading and turn rate, and
simulators/nonlinear.py shows how the model is written.
"""

import matplotlib.pyplot as plt
import numpy as np

from simulators.nonlinear import turning_target
from workbench import solve

problem, truth = turning_target(np.random.default_rng(0))
estimates = {"ADMM": solve(problem), "extended smoother": solve(problem, "extended")}

figure, (track, turns) = plt.subplots(1, 2, figsize=(7, 3.4), layout="constrained")
track.plot(*truth[:, :2].T, color="0.75", linewidth=4, label="truth")
turns.plot(truth[:, 4], color="0.75", linewidth=4)
for name, estimate in estimates.items():
    error = np.sqrt(np.mean((estimate.state - truth)[:, :2] ** 2))
    track.plot(*estimate.state[:, :2].T, linewidth=1, label=f"{name} (RMSE {error:.2f})")
    turns.plot(estimate.state[:, 4])
track.set(xlabel="east", ylabel="north")
track.set_aspect("equal", "datalim")
turns.set(xlabel="time", ylabel="turn rate (radians a step)")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("target.png")
