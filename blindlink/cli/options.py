"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

Config = Annotated[Path | None, Option("--config", metavar="FILE", help="A TOML configuration file.")]
Waveform = Annotated[str, Option("--waveform", metavar="W", help="A preset such as hiperlan2 or wifi, or a TOML file.")]
RecordedWaveform = Annotated[
    str | None,
    Option("--waveform", metavar="W", help="A preset or a TOML file. By default the recording's own, or as inspected."),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Override a waveform field, such as constellation=16qam. Repeatable."),
]
Profile = Annotated[
    str,
    Option("--profile", metavar="P", help="A profile such as none or cost207-tu, or a TOML file of channel settings."),
]
ChannelOverrides = Annotated[
    list[str] | None,
    Option("--channel", metavar="FIELD=VALUE", help="Set any channel field, such as delay_spread_ns=300. Repeatable."),
]
Antennas = Annotated[int | None, Option("--antennas", help="Receive antennas, 1 to 8.")]
Seed = Annotated[int | None, Option("--seed", help="Chooses the fading and the noise.")]
Format = Annotated[str | None, Option("--format", metavar="TYPE", help="Type of raw samples: cf32, ci16, ci8 or cu8.")]
Array = Annotated[
    str | None,
    Option("--array", metavar="NAME", help="Which array of a .mat, .npz or HDF5 file; or two real ones, as I,Q."),
]
SampleRate = Annotated[
    float | None,
    Option("--sample-rate", metavar="HZ", help="Of the recording. By default its own, or else the waveform's."),
]
Sync = Annotated[
    Literal["frames", "blind"] | None,
    Option("--sync", help="frames: a burst starts at sample 0, with no offsets. blind: find all that in the signal."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
