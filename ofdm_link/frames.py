"""Where released code, such as `tests/stored`, finds a frame."""

from ofdm_link.transport.frames import Frame

__all__ = ["Frame"]
