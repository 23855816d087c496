"""What is done to samples before the FFT: tones, neighbours, impulses, I/Q imbalance, and unequal antennas."""
