"""How often the band of `learn` holds the truth, when reaction times help and when they mislead."""

import warnings
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from simulators.learners import TIMES, learner
from workbench import analysis


def scores(session: pd.DataFrame, times: str, learning: str) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The reaction times disagree")
        result = analysis.learn(
            session.correct, rt=None if times == "none" else session[times], learning=learning
        )
    curve = result.curve
    verdict = result.summary.iloc[0].get("rt_verdict")
    return {
        "coverage": session.p.between(curve.p_low, curve.p_high).mean(),
        "width": (curve.p_high - curve.p_low).mean(),
        "error": np.sqrt(np.mean((curve.p_correct - session.p) ** 2)),
        "agree": verdict == "agree",
        "disagree": verdict == "disagree",
    }


def table(
    subjects: int, seed: int, truth: str = "smooth", learning: str = "smooth"
) -> pd.DataFrame:
    """Mean scores for each kind of times, all on the same outcomes."""
    rng = np.random.default_rng(seed)
    sessions = [learner(rng, abrupt=truth == "abrupt") for _ in range(subjects)]
    rows = {}
    for times in ("none", *TIMES):
        each = pd.DataFrame(scores(session, times, learning) for session in sessions)
        rows[times] = {**each.mean(), "coverage_se": each.coverage.sem()}
    return pd.DataFrame(rows).T


def main(
    subjects: int = 100,
    seed: int = 0,
    truth: Annotated[str, typer.Option(help="How subjects learn: smooth or abrupt.")] = "smooth",
    learning: Annotated[str, typer.Option(help="The model fitted: smooth or abrupt.")] = "smooth",
) -> None:
    """Print the coverage and width of the 95% band, and how often each verdict is given."""
    if truth not in ("smooth", "abrupt"):
        raise typer.BadParameter("choose smooth or abrupt.", param_hint="--truth")
    print(table(subjects, seed, truth, learning).round(3).to_string())


if __name__ == "__main__":
    typer.run(main)
