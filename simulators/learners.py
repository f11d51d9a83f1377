"""Subjects who learn, with reaction times that follow their learning or go their own way."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

TIMES = ("follow", "lead", "lag", "unrelated")


def learner(
    rng: np.random.Generator, trials: int = 100, *, abrupt: bool = False, noise: float = 0.2
) -> pd.DataFrame:
    """One session: the true `p`, the outcomes `correct`, and a column of times for each of TIMES.

    The log-odds rise from chance to those of 0.85 to 0.97, half way at 35 to 65% of the session:
    in one step, or along a logistic curve whose scale is 3 to 10% of it. Log times fall by 0.6
    along the same curve, or along one that is 10 to 30% of the session earlier or later. Unrelated
    times take a random walk of their own, with an sd of 0.6 over the session.
    """
    time = (np.arange(trials) + 0.5) / trials
    middle, scale, top = rng.uniform([0.35, 0.03, 0.85], [0.65, 0.10, 0.97])
    shift = rng.uniform(0.1, 0.3)

    def progress(middle: float) -> np.ndarray:
        return 1.0 * (time > middle) if abrupt else expit((time - middle) / scale)

    p = expit(logit(top) * progress(middle))
    courses = [progress(middle + lag) for lag in (0, -shift, shift)]
    courses.append(rng.normal(0, trials**-0.5, trials).cumsum())
    times = np.exp(rng.normal(-0.6 * np.array(courses), noise))
    return pd.DataFrame(
        {"p": p, "correct": rng.random(trials) < p, **dict(zip(TIMES, times, strict=True))}
    )
