"""Spectrotemporal pursuit and the low-rank decomposition, beside ordinary spectrograms."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import timing
from experiments._spectral_scores import BAND, MEANING, frequencies, spectral_scores
from experiments._tasks.catalogue import tuned_pursuit, tuned_tapers
from simulators import spectra
from workbench import priors, report, solve
from workbench.harness import Row, Scenario, register

_SECONDS = 60.0
# A group's norm grows as the root of the signal's length, so this is the paper's beta at 60 s.
_PAPER_BETA = priors.GroupSparse(round(spectra.PURSUIT.beta * np.sqrt(_SECONDS / 600)))
_UNTUNED = [
    Row("spectrum", note="the command's default, with nothing tuned"),
    Row("oscillators", note="it has nothing to tune"),
    Row("spectrogram-plain", "spectrogram", {"power": True}, note="with nothing tuned"),
]
_FOR_STEADY = tuned_tapers(2500, 2500, 2.5)
_DENSITY = {"power": True}
_FOR_NOISE = [
    Row(
        "spectrogram",
        settings=_DENSITY,
        tune={"length": [1000, 2000, 4000], "threshold": [0, 1, 4]},
    ),
    Row(
        "multitaper",
        settings=_DENSITY | {"threshold": 1.3},
        tune={"length": [500, 1000, 4000], "bandwidth": [2, 6, 18]},
    ),
]


def _scenario(
    name: str, title: str, simulate: Any, rows: list[Row], fs: float = spectra.FS, beta: float = 3
) -> Scenario:
    rows = [
        tuned_pursuit("admm-pursuit", beta, prior=spectra.PURSUIT),
        tuned_pursuit("admm-low-rank", 5 * beta, prior=spectra.LOW_RANK),
        *rows,
        *_UNTUNED,
    ]
    score = partial(spectral_scores, fs=fs)
    return Scenario(name, simulate, rows, title=title, reference="spectrogram", score=score)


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
                *tuned_tapers(330, 260),
            ],
        ),
        _scenario(
            "alpha-onset",
            "Alpha onset over 1/f noise",
            partial(spectra.alpha_onset, background=True),
            tuned_tapers(1700, 1500),
            fs=spectra.EEG_FS,
            beta=100,
        ),
        _scenario(
            "chirp",
            "Chirp",
            partial(spectra.chirp, background=True),
            [_shared.EP_PURSUIT, *tuned_tapers(650, 400, 2)],
        ),
        _scenario(
            "between-bins",
            "One tone between two bins",
            partial(spectra.steady, background=True),
            _FOR_STEADY,
        ),
        _scenario(
            "off-bins",
            "A strong and a weak tone, off the bins",
            partial(spectra.steady, amplitudes=(10.0, 1.0), background=True),
            [_shared.EP_PURSUIT, *_FOR_STEADY],
        ),
        _scenario(
            "bursts",
            "Bursts of 1 s",
            partial(spectra.bursts, background=True),
            tuned_tapers(110, 90),
        ),
        _scenario("broadband", "A band of noise that sets in", spectra.broadband, _FOR_NOISE),
        _scenario("white-noise", "White noise", partial(spectra.broadband, hump=0.0), _FOR_NOISE),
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
