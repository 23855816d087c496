"""The interference and the radio's faults that were found, as the stats and `decode` report them."""

from collections import Counter
from collections.abc import Collection, Sequence

from pydantic import BaseModel, ConfigDict

from ofdm_phy.waveform import Waveform
from receiver.burst import Repairs
from receiver.front_end.tones import Tone
from receiver.survey.readings import Readings


def count_repairs(counts: Counter[str], repairs: Repairs) -> None:
    """A count that is still zero gets no key, so stored totals name only what has happened."""
    if repairs.blanked_samples:
        counts["blanked_samples"] += repairs.blanked_samples
    if repairs.gain_steps:
        counts["gain_steps"] += repairs.gain_steps
    if repairs.follows_a_drop:
        counts["drops"] += 1


def sought_faults(waveform: Waveform, is_blind: bool) -> tuple[str, ...]:
    """Name the counts for which a zero means that there was none. Between packets, a drop leaves no trace."""
    if not is_blind:
        return ()
    return ("gain_steps", "drops") if waveform.is_continuous else ("gain_steps",)


class FoundTone(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    frequency_hz: float
    """From the centre of the sampled band."""
    power_db: float
    """Over the rest of the samples."""


class Interference(BaseModel):
    """What cannot be measured is null."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    tones: list[FoundTone] | None
    """Those that are being cancelled, the strongest first."""
    has_neighbour: bool | None
    """Whether a signal in an adjacent channel is being filtered out."""
    blanked_samples: int
    """In all, taken for impulses."""
    gain_steps: int | None
    """In all. Only the blind synchroniser looks for them."""
    drops: int | None
    """Times that samples went missing, unannounced. Only the blind synchroniser of a continuous waveform sees them."""
    noisy_carriers_share: float | None
    """Of the carriers, those with 6 dB more noise than the median one."""
    noisy_symbols_share: float | None
    """The same for a burst's symbols."""
    iq_image_db: float | None
    """The image that I/Q imbalance left, over the signal, before it was removed. Null if none was found."""
    antenna_noise_db: list[float] | None
    """Each antenna's noise over the quietest one's. Null while they are alike."""

    @classmethod
    def of(
        cls,
        tones: Sequence[Tone] | None,
        has_neighbour: bool | None,
        readings: Readings,
        counts: Counter[str],
        sought: Collection[str],
    ) -> "Interference":
        strongest_first = sorted(tones or (), key=lambda tone: -tone.power_db)
        return cls(
            tones=None if tones is None else [FoundTone(**tone._asdict()) for tone in strongest_first],
            has_neighbour=has_neighbour,
            blanked_samples=counts["blanked_samples"],
            gain_steps=counts["gain_steps"] or (0 if "gain_steps" in sought else None),
            drops=counts["drops"] or (0 if "drops" in sought else None),
            noisy_carriers_share=readings.noisy_carriers_share,
            noisy_symbols_share=readings.noisy_symbols_share,
            iq_image_db=readings.iq_image_db,
            antenna_noise_db=readings.antenna_noise_db,
        )
