"""Spectrotemporal pursuit and the low-rank decomposition, beside ordinary spectrograms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import timing
from experiments._spectral_scores import BAND, MEANING, frequencies, spectral_scores
from simulators import spectra
from workbench import priors, report, solve
from workbench.harness import Row, Scenario, register

_SECONDS = 60.0
# A group's norm grows as the root of the signal's length, so this is the paper's beta at 60 s.
_PAPER_BETA = priors.GroupSparse(round(spectra.PURSUIT.beta * np.sqrt(_SECONDS / 600)))
_PLAIN = Row("spectrogram-plain", "spectrogram", note="as the command draws it, with nothing tuned")


def _tuned(name: str, prior: Any, least_beta: float) -> Row:
    betas = _shared.ladder(least_beta, 1.8, 9)
    return Row(name, "admm", {"tol": 1e-3, "prior": prior}, tune={"prior.beta": betas})


def _ours(group: float, low_rank: float | None = None) -> list[Row]:
    """Nine betas each, rising from `group` and `low_rank`."""
    rows = [_tuned("admm-pursuit", spectra.PURSUIT, group)]
    if low_rank is not None:
        rows.append(_tuned("admm-low-rank", spectra.LOW_RANK, low_rank))
    return [*rows, Row("spectrum", note="the command's default, with nothing tuned")]


def _for_rhythms(lengths: Sequence[int]) -> list[Row]:
    """Nine candidates each, as ours have."""
    tune = {"length": lengths, "threshold": [3.5, 4.5, 6.0]}
    return [
        Row("spectrogram", settings={"peaks": True}, tune=tune, note="peaks"),
        Row(
            "multitaper",
            settings={"peaks": True, "bandwidth": 1.5},
            tune=tune | {"threshold": [2.5, 3.25, 4.5]},
            note="peaks, two tapers",
        ),
        _PLAIN,
    ]


def _scenario(
    name: str, title: str, simulate: Any, rows: list[Row], fs: float = spectra.FS
) -> Scenario:
    score = partial(spectral_scores, fs=fs)
    return Scenario(name, simulate, rows, title=title, reference="spectrogram", score=score)


def _noise(name: str, title: str, simulate: Any) -> Scenario:
    rows = [
        *_ours(2),
        Row("spectrogram", tune={"length": [8, 16, 32, 48, 64, 96, 128, 250, 500]}),
        Row("multitaper", tune={"length": [250, 500, 1000], "bandwidth": [6.0, 12.0, 24.0]}),
        _PLAIN,
    ]
    return _scenario(name, title, simulate, rows)


def four_panels(
    results: xr.DataTree, *, recording: Any = None, credit: str = ""
) -> xr.Dataset | None:
    from workbench import analysis

    rng = _shared.generator(results)
    tones, _ = spectra.tones(rng)
    fourier = tones.measurement
    time = (np.arange(tones.shape[0]) + 0.5) * fourier.window / spectra.FS
    frequency, band = frequencies(fourier.bins, spectra.FS)
    upper = [
        report.Image(
            f"Test signal: {title}", time, frequency[band], fourier.amplitude(x.state)[:, band]
        )
        for title, x in [("spectrogram", solve(tones, "spectrogram")), ("pursuit", solve(tones))]
    ]
    if recording is None:
        source = "Simulated alpha onset"
        signal = spectra.alpha_onset(rng)[0].measurement.signal
        eeg = analysis.spectrum(signal, spectra.EEG_FS, prior="low-rank", band=BAND)
    else:
        source = "Recording"
        eeg = analysis.spectrum(recording, prior="low-rank", band=BAND)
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
    return timing.race_with_irls(
        {
            f"{_SECONDS:g} s, beta {beta:,.0f}": problem.replace(prior=priors.GroupSparse(beta))
            for beta in (_PAPER_BETA.beta, 100.0)
        }
    )


SPECTRA = _shared.experiment(
    "spectra",
    [
        _scenario(
            "tones",
            "10 and 11 Hz tones, on the bins",
            partial(spectra.tones, duration=_SECONDS, prior=_PAPER_BETA, background=True),
            [
                Row("admm", note=f"pursuit at the paper's beta, scaled to {_SECONDS:g} s"),
                Row("irls", note="the same objective"),
                _shared.EP,
                _shared.EP_PURSUIT,
                *_ours(12, 20),
                *_for_rhythms([280, 375, 500]),
            ],
        ),
        _scenario(
            "alpha-onset",
            "Alpha onset over 1/f noise",
            partial(spectra.alpha_onset, background=True),
            [*_ours(200, 400), *_for_rhythms([1024, 1536, 2304])],
            fs=spectra.EEG_FS,
        ),
        _scenario(
            "chirp",
            "Chirp",
            partial(spectra.chirp, background=True),
            [*_ours(4), _shared.EP_PURSUIT, *_for_rhythms([188, 280, 420])],
        ),
        _scenario(
            "between-bins",
            "One tone between two bins",
            partial(spectra.steady, background=True),
            [*_ours(4), *_for_rhythms([500, 1000, 2000])],
        ),
        _scenario(
            "off-bins",
            "A strong and a weak tone, off the bins",
            partial(spectra.steady, amplitudes=(10.0, 1.0), background=True),
            [*_ours(4), _shared.EP_PURSUIT, *_for_rhythms([500, 1000, 2000])],
        ),
        _scenario(
            "bursts",
            "Bursts of 1 s",
            partial(spectra.bursts, background=True),
            [*_ours(4), *_for_rhythms([80, 110, 150])],
        ),
        _noise("broadband", "A band of noise that sets in", spectra.broadband),
        _noise("white-noise", "White noise", partial(spectra.broadband, hump=0.0)),
    ],
    title="Spectrotemporal pursuit and low-rank spectra",
    description=MEANING,
    trials=6,
    tuning_trials=2,
    columns={"misplaced": "Power misplaced (%)", "misplaced_overall": "At all frequencies (%)"},
    kept=0,
    unit="signal units",
    extras=[four_panels, against_irls],
)
register(SPECTRA)

if __name__ == "__main__":
    _shared.run_as_script(SPECTRA)
