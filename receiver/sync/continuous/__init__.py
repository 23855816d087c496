"""Blind synchronisation of a waveform whose bursts follow one another without a gap."""
