"""The speed of `wifi` on harder traffic than `bench` sends: packets with bit errors, and of many lengths.

python -m benchmarks.wifi_traffic
"""

import time

import numpy as np

from blindlink import Receiver, Waveform
from ofdm_phy.formats import burst_format
from ofdm_phy.packets import CRC_BYTES, with_crc

PACKETS = 3000
PIECE_SAMPLES = 2**15
WAVEFORM = Waveform.parse({"name": "wifi", "constellation": "16qam"})


def measure(shortest_bytes: int, longest_bytes: int, snr_db: float) -> None:
    generator = np.random.default_rng(0)
    psdus = [
        with_crc(generator.bytes(n - CRC_BYTES)) for n in generator.integers(shortest_bytes, longest_bytes + 1, PACKETS)
    ]
    samples = np.concatenate([burst_format(WAVEFORM, len(psdu)).modulate(psdu) for psdu in psdus])
    samples += (
        generator.standard_normal(2 * len(samples), np.float32).view(np.complex64) * (10 ** (-snr_db / 10) / 2) ** 0.5
    )
    receiver = Receiver(WAVEFORM)
    receiver.process(samples[:PIECE_SAMPLES])  # loads the kernels
    receiver = Receiver(WAVEFORM)
    good = 0
    started_s = time.process_time()
    for first in range(0, len(samples), PIECE_SAMPLES):
        good += sum(reception.locked for reception in receiver.process(samples[first : first + PIECE_SAMPLES]))
    megasamples = len(samples) / (time.process_time() - started_s) / 1e6
    print(f"{shortest_bytes} to {longest_bytes} bytes at {snr_db} dB: {megasamples:.1f} MS/s, {good} of {PACKETS} pass")


if __name__ == "__main__":
    for traffic in ((500, 500, 25), (500, 500, 14), (100, 900, 25)):
        measure(*traffic)
