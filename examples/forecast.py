"""How much carbon dioxide will the air hold in three years?

The data are from Mauna Loa (Keeling and Whorf, 2004), as statsmodels installs them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag
from statsmodels.datasets import co2

from workbench import Problem, fit, measurements, priors

monthly = co2.load_pandas().data["co2"].resample("MS").mean()["1988":]
known = monthly.where(monthly.index.year < 1999)  # a forecast is an estimate where data are missing


def rotation(months):
    cos, sin = np.cos(2 * np.pi / months), np.sin(2 * np.pi / months)
    return [[cos, sin], [-sin, cos]]


# The state is a level, its slope, a yearly wave and a half-yearly one.
problem = Problem(
    measurements.Gaussian(known, gain=[1, 0, 1, 0, 1, 0], variance=0.05),
    priors.Gaussian(variance=[0.02, 1e-4, 0, 0, 0, 0]),
    transition=block_diag([[1, 1], [0, 1]], rotation(12), rotation(6)),
    initial="free",
)
learnt = fit(problem, ["measurement.variance", "prior.variance[0]", "prior.variance[1]"])
print(learnt)
forecast = learnt.problem.predict(learnt.estimate).sel(channel=0, time=slice("1999", None))

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(known["1994":], "k.", markersize=4, label="fitted data")
ax.plot(forecast.time, forecast["mean"], label="forecast, with 95% intervals")
ax.fill_between(forecast.time, forecast.low, forecast.high, alpha=0.2)
ax.plot(monthly["1999":], "C1.", markersize=4, label="what happened")
ax.set_title("Carbon dioxide at Mauna Loa", loc="left")
ax.set(xlabel="year", ylabel="parts per million")
ax.legend()
figure.savefig("forecast.png")
