"""Chen and Kobayashi, section 4: QPSK on 64 carriers, with four pilots in every fourth symbol."""

from blindlink.plots import Panel
from blindlink.reproduction.claims import Findings, describe_gap, need
from blindlink.reproduction.lab import Lab, Sweep, recipe
from receiver.estimators.registry import KNOWN_CHANNEL

_WAVEFORM = {"name": "sparse-pilots", "pilots": [{"carriers": "::16", "symbols": "::4"}]}
_TAPS = 4  # all that four pilots identify; the paper sets the guard's length
_EBN0S_DB = [0, 5, 7.5, 10, 15, 17.5, 20, 25]
_PROFILES = ("two-path", "three-path")
_RECIPES = [
    recipe("1 iteration", "iterative-ml", taps=_TAPS, iterations=1),
    recipe("3 iterations", "iterative-ml", taps=_TAPS),
    recipe("3, predicted start", "iterative-ml", taps=_TAPS, start="predicted"),
]


def at_doppler(lab: Lab, findings: Findings, cycles_per_symbol: float) -> None:
    channels = ({"profile": profile, "doppler_hz": cycles_per_symbol * 20e6 / 80} for profile in _PROFILES)
    sweeps = [lab.sweep(_WAVEFORM, _RECIPES, channel, draws=40, ebn0_db=_EBN0S_DB, bursts=2) for channel in channels]
    for profile, sweep in zip(_PROFILES, sweeps, strict=True):
        curves = sweep.curves(Sweep.ber, *(each.name for each in _RECIPES), KNOWN_CHANNEL)
        title = f"Fig. {6 if cycles_per_symbol < 0.02 else 8}: {profile}, fd T = {cycles_per_symbol}"
        findings.panels.append(Panel(title, "Eb/N0 (dB)", "BER", curves))

    def claim(key: str, label: str, statement: str, limit_db: float, judged_db: tuple[int, ...]) -> None:
        losses = {level: [each.losses_at(label, KNOWN_CHANNEL, level) for each in sweeps] for level in (10, 20)}
        measured = "; ".join(
            f"at {level} dB: {describe_gap(two)} on two paths, {describe_gap(three)} on three"
            for level, (two, three) in losses.items()
        )
        conditions = [
            need(f"loss at {level} dB on {profile}, dB", loss, below=limit_db)
            for level in judged_db
            for profile, loss in zip(_PROFILES, losses[level], strict=True)
        ]
        findings.claim(key, statement, measured, conditions)

    if cycles_per_symbol < 0.02:
        statement = "At fd T = 0.01 and high SNR it is close to the known channel (here: within 1 dB at 20 dB)"
        claim("slow", "3 iterations", statement, 1.0, (20,))
    else:
        claim("fast", "3 iterations", "At fd T = 0.05 it loses 1 to 1.5 dB, from 10 to 20 dB", 1.5, (10, 20))
        claim("predicted", "3, predicted start", "The same, with a predicted start (not in the paper)", 1.5, (10, 20))


def run(lab: Lab) -> Findings:
    findings = Findings("Chen and Kobayashi: iterative maximum likelihood")
    for cycles_per_symbol in (0.01, 0.05):
        at_doppler(lab, findings, cycles_per_symbol)
    return findings
