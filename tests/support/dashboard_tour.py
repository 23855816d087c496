"""A user's first minute with the default link, and what each panel must then show. `up` and Compose share it.

After the first screen the channel is white noise alone, so that theory gives the figures.
"""

import math
from dataclasses import dataclass

from tests.support.dashboard import RATE_INTERVAL_S, SCRAPE_S
from tests.support.processes import wait_for

DEMO = "/v1/streams/demo"
ESTIMATORS = ["finite-alphabet", "iterative-ml", "decision-directed", "training"]
BOUND = "known-channel"
SNR_DB = 10
CELL_SNR = 10 ** (SNR_DB / 10) * 64 / 52  # the signal fills 52 of the 64 carriers
# At a twentieth of 20 MS/s. A busy machine falls short of these, and then catches up.
PACED_BITS_PER_SECOND = 1e6 / 80 * 48 * 2
PACED_FRAMES_PER_SECOND = 1e6 / (500 * 80)


@dataclass(frozen=True)
class Between:
    low: float
    high: float

    def __eq__(self, value):
        return self.low <= value <= self.high


def qpsk_ber(loss_db):
    return math.erfc(math.sqrt(CELL_SNR / 10 ** (loss_db / 10) / 2)) / 2


def nmse_db(symbols, taps=20, allowance_db=0):
    """Least squares for so many taps from 52 carriers of so many symbols. The guard's span takes about 20 taps."""
    expected_db = 10 * math.log10(taps / 52 / symbols / CELL_SNR)
    return Between(expected_db - 2, expected_db + 2 + allowance_db)


def each(value, names=(*ESTIMATORS, BOUND)):
    return dict.fromkeys(names, value)


# Some 2000 errors stand behind a BER, so 0.3 dB is many standard deviations. An estimate costs up to 1 dB.
_BER = each(Between(qpsk_ber(-0.3), qpsk_ber(1.3)), ESTIMATORS) | {BOUND: Between(qpsk_ber(-0.3), qpsk_ber(0.3))}
_NMSE_DB = {
    "finite-alphabet": nmse_db(50, allowance_db=3),  # fourth powers raise the noise
    "iterative-ml": nmse_db(1, taps=1),
    "decision-directed": nmse_db(50),
    "training": nmse_db(2),
}
_GOODPUT = Between(1, 2 * PACED_BITS_PER_SECOND)

AFTER_THE_SWITCH = {
    "Estimator stat": {"iterative-ml": 1},
    "Lock stat": {"iterative-ml": 1},
    "NMSE stat": {"iterative-ml": _NMSE_DB["iterative-ml"]},
    "Bursts missed stat": {"iterative-ml": 0},
    "BER stat": {"measured": _BER["iterative-ml"]},
    "Goodput stat": {"iterative-ml": _GOODPUT},
    "NMSE timeseries": _NMSE_DB,
    "Bit error rate timeseries": _BER,
    "Bursts missed timeseries": each(0),
    "Lock timeseries": each(1),
    "Estimated SNR timeseries": each(Between(SNR_DB - 1.5, SNR_DB + 2.5)),
    "EVM timeseries": each(Between(0.7 / math.sqrt(CELL_SNR), 1.2 / math.sqrt(CELL_SNR))),
    "Goodput timeseries": each(_GOODPUT),
    "Frames a second timeseries": {"lost": 0, "rejected": 0, "processed": Between(0.1, 2 * PACED_FRAMES_PER_SECOND)},
    "Latency timeseries": each(Between(1e-4, 5), ["50%", "99%"]),
    "Real-time factor timeseries": {"iterative-ml": Between(1e-3, 100)},
    # One path, white noise, and timing from the frames.
    "Delays timeseries": {"RMS spread": Between(0, 10e-9), "first to last path": 0},
    "Interference timeseries": {},
    "Hit by interference timeseries": each(Between(0, 1e-3), ["samples blanked", "noisy carriers", "noisy symbols"]),
    "Radio faults a second timeseries": {},
}


def _check(shown, expected):
    assert shown == expected, f"{shown} is shown, where {expected} is expected"


@dataclass(frozen=True)
class Tour:
    """The times at which the dashboard is looked at."""

    first_screen_s: int
    switched_s: int
    error_free_s: int

    def check_panel(self, prometheus, name):
        _check(prometheus.panel(name, self.switched_s), AFTER_THE_SWITCH[name])

    def check_first_screen(self, prometheus):
        """The channel fades here, so the series are known, and their values only roughly."""
        _check(prometheus.panel("Estimator stat", self.first_screen_s), {"finite-alphabet": 1})
        _check(prometheus.panel("NMSE timeseries", self.first_screen_s), each(Between(-60, -5), ESTIMATORS))
        ber = prometheus.panel("Bit error rate timeseries", self.first_screen_s)
        _check({legend.partition(":")[0]: value for legend, value in ber.items()}, each(Between(1e-9, 0.1)))

    def check_error_free(self, prometheus):
        # From a burst's bits, to all that the tour can have sent.
        limit = Between(1 / (2 * PACED_BITS_PER_SECOND * (self.error_free_s - self.switched_s)), 1 / 40_000)
        _check(prometheus.panel("BER stat", self.error_free_s), {"no errors, below": limit})
        limits = {f"{name}: no errors, below": value for name, value in each(limit).items()}
        _check(prometheus.panel("Bit error rate timeseries", self.error_free_s), limits)

    def check_variable_and_annotation(self, prometheus):
        start_s = self.first_screen_s - 300
        _check(prometheus.streams(start_s, self.error_free_s), ["demo"])
        switch = (Between(self.first_screen_s, self.switched_s), "Switched to iterative-ml")
        _check(prometheus.annotations(start_s, self.error_free_s), [switch])


def _settled_s(api, prometheus):
    """Return a time at which every figure on the dashboard is of the present settings alone."""

    def scraped_s():
        return max(prometheus.values('timestamp(blindlink_in_charge{stream="demo"})'), default=0)

    api.wait_for_stats(lambda stats: stats["locked"] and not stats.get("pending"), timeout_s=120)
    api.wait_for_frames(40)  # more than the queues can have held
    # The latest scrape may be from before the change, and the next is not.
    settled_s = math.ceil(wait_for(scraped_s, 60, "a scrape")) + SCRAPE_S + RATE_INTERVAL_S
    wait_for(lambda: scraped_s() >= settled_s, 60, "a whole interval of scrapes")
    return settled_s


def take_tour(api, prometheus):
    first_screen_s = _settled_s(api, prometheus)
    api.patch(f"{DEMO}/channel", json={"profile": "none", "doppler_hz": 0, "snr_db": SNR_DB}).raise_for_status()
    api.put(f"{DEMO}/estimator", json={"name": "iterative-ml", "params": {"taps": 1}}).raise_for_status()
    switched_s = _settled_s(api, prometheus)
    api.patch(f"{DEMO}/channel", json={"snr_db": 30}).raise_for_status()
    return Tour(first_screen_s, switched_s, _settled_s(api, prometheus))
