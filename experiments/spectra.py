"""Spectrotemporal pursuit and the low-rank decomposition, beside ordinary spectrograms."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared, _timing
from simulators import spectra
from workbench import priors, report, solve
from workbench.harness import Experiment, Outcome, Row, Scenario, register

_BAND = (6.0, 14.0)
_SECONDS = 60.0
# A group's norm grows as the root of the signal's length, so this is the paper's beta at 60 s.
_PAPER_BETA = priors.GroupSparse(round(spectra.PURSUIT.beta * np.sqrt(_SECONDS / 600)))
_ROUGH = {"tol": 1e-3}


def _frequencies(bins: int, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """In Hz, with a mask of those in the band."""
    frequency = np.arange(bins // 2) * fs / bins
    return frequency, (frequency >= _BAND[0]) & (frequency <= _BAND[1])


def score(outcome: Outcome, fs: float, between: float | None = None) -> dict[str, float]:
    """Amplitudes from 6 to 14 Hz, on the problem's own times and frequencies."""
    fourier = outcome.problem.measurement
    frequency, band = _frequencies(fourier.bins, fs)
    truth, found = (fourier.amplitude(x)[:, band] for x in (outcome.truth, outcome.estimate.state))
    ridge = truth > 0
    near = ridge | np.roll(ridge, 1, axis=1) | np.roll(ridge, -1, axis=1)
    scores = {
        "rmse": np.sqrt(np.mean((found - truth) ** 2)),
        "ridge_rmse": np.sqrt(np.mean((found - truth)[ridge] ** 2)),
        "leakage": 100 * np.sum(found[~near] ** 2) / max(np.sum(found**2), 1e-300),
    }
    if between is not None:
        gap, means = np.searchsorted(frequency[band], between), found.mean(axis=0)
        scores["valley"] = means[gap] / max(min(means[gap - 1], means[gap + 1]), 1e-300)
    return scores


def _rows(bins: int, group: float, low_rank: float) -> list[Row]:
    """Every tuned row has six candidates; the betas rise from `group` and `low_rank`."""
    lengths = [round(bins * share) for share in (1, 1.5, 2, 3, 4, 6)]
    betas = _shared.ladder(group, 2.5, 6)
    pursuit = Row(
        "admm-pursuit", "admm", _ROUGH | {"prior": spectra.PURSUIT}, tune={"prior.beta": betas}
    )
    return [
        pursuit,
        Row(
            "admm-low-rank",
            "admm",
            _ROUGH | {"prior": spectra.LOW_RANK},
            tune={"prior.beta": _shared.ladder(low_rank, 2.5, 6)},
        ),
        Row("spectrogram", tune={"length": lengths}),
        Row("multitaper", settings={"bandwidth": 1.5}, tune={"length": lengths}, note="two tapers"),
        *pursuit.sweep("prior.beta", betas),
    ]


def four_panels(
    results: xr.DataTree, *, recording: Any = None, credit: str = ""
) -> xr.Dataset | None:
    from workbench import analysis

    rng = _shared.generator(results)
    tones, _ = spectra.tones(rng)
    fourier = tones.measurement
    time = (np.arange(tones.shape[0]) + 0.5) * fourier.window / spectra.FS
    frequency, band = _frequencies(fourier.bins, spectra.FS)
    upper = [
        report.Image(
            f"Test signal: {title}", time, frequency[band], fourier.amplitude(x.state)[:, band]
        )
        for title, x in [("spectrogram", solve(tones, "spectrogram")), ("pursuit", solve(tones))]
    ]
    if recording is None:
        source, signal = "Simulated alpha onset", spectra.alpha_onset(rng)[0].measurement.signal
        eeg = analysis.spectrum(signal, spectra.EEG_FS, prior="low-rank", band=_BAND)
    else:
        source, eeg = "Recording", analysis.spectrum(recording, prior="low-rank", band=_BAND)
    ordinary = report.Image(
        f"{source}: spectrogram", eeg.time, eeg.frequency, eeg.spectrogram, eeg.unit
    )
    low_rank = replace(ordinary, title=f"{source}: low rank", amplitude=eeg.amplitude)
    caption = (
        f"Above, 600 s at the paper's settings. Below, window {eeg.window}, bins {eeg.bins} and "
        f"beta {eeg.beta:.3g}, as `workbench spectrum` chooses them."
    )
    return report.images("The paper's four panels", [*upper, ordinary, low_rank], caption, credit)


def against_irls(results: xr.DataTree) -> xr.Dataset | None:
    if not _shared.solved(results, "tones", ["irls"]):
        return None
    problem, _ = spectra.tones(_shared.generator(results), _SECONDS)
    return _timing.race_with_irls(
        {
            f"{_SECONDS:g} s, beta {beta:,.0f}": problem.replace(prior=priors.GroupSparse(beta))
            for beta in (_PAPER_BETA.beta, 100.0)
        }
    )


SPECTRA = register(
    Experiment(
        "spectra",
        [
            Scenario(
                "tones",
                partial(spectra.tones, duration=_SECONDS, prior=_PAPER_BETA),
                [
                    Row("admm", note=f"pursuit at the paper's beta, scaled to {_SECONDS:g} s"),
                    Row("irls", note="the same objective"),
                    *_rows(250, 30, 30),
                ],
                title="10 and 11 Hz tones",
                reference="spectrogram",
                score=partial(score, fs=spectra.FS, between=10.5),
            ),
            Scenario(
                "alpha-onset",
                spectra.alpha_onset,
                _rows(1024, 200, 500),
                title="Alpha onset over 1/f noise",
                reference="spectrogram",
                score=partial(score, fs=spectra.EEG_FS),
            ),
            Scenario(
                "chirp",
                spectra.chirp,
                _rows(250, 4, 25),
                title="Chirp",
                reference="spectrogram",
                score=partial(score, fs=spectra.FS),
            ),
        ],
        title="Spectrotemporal pursuit and low-rank spectra",
        description=(
            "All methods are scored on amplitudes from 6 to 14 Hz, on one grid and one scale. The "
            "ridge is the cells that hold a rhythm, each entered at its nearest frequency. Leakage "
            "is the power more than one frequency step from it. The valley is the mean amplitude "
            "at 10.5 Hz over that of the weaker tone: 0 is full separation, 1 none."
        ),
        trials=6,
        tuning_trials=3,
        omit=(
            *_shared.SAME_ESTIMATE,
            *("fis", "fis-matched", "laplace", "grid", "smc", "smc-guided", "pymc"),
        ),
        columns={"ridge_rmse": "RMSE on the ridge", "leakage": "Leakage (%)", "valley": "Valley"},
        kept=0,
        unit="signal units",
        extras=[four_panels, against_irls],
    )
)

if __name__ == "__main__":
    _shared.run_as_script(SPECTRA)
