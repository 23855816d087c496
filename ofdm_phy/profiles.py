"""The named power delay profiles of `profiles.toml`."""

import tomllib
from importlib import resources

from ofdm_phy.models import Settings


class Profile(Settings):
    summary: str
    delays_ns: tuple[float, ...] = ()
    delays_samples: tuple[float, ...] = ()
    delays_spreads: tuple[float, ...] = ()
    powers_db: tuple[float, ...] = ()
    dopplers_hz: tuple[float, ...] = ()
    rice_k: float = 0.0
    fixed: bool = False
    slopes: tuple[tuple[float, float, float, float], ...] = ()


PROFILES = {
    name: Profile.parse(fields)
    for name, fields in tomllib.loads(resources.files("ofdm_phy").joinpath("profiles.toml").read_text("utf-8")).items()
}
