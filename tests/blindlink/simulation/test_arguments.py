import itertools
import math

import numpy as np
import pytest

import blindlink
from receiver.estimators.registry import estimators

SHORT = {"name": "hiperlan2", "burst_symbols": 10}
PLAIN = {
    "waveform": SHORT,
    "estimators": ["training"],
    "channel": {"profile": "flat"},
    "snr_db": [12.0],
    "symbols": 10,
    "max_draws": 2,
    "workers": 1,
}


@pytest.mark.parametrize(
    "changes",
    [
        {"estimators": "training"},
        {"estimators": {"name": "training"}},
        {"estimators": estimators()["training"]},
        {"estimators": np.array(["training"])},
        {"channel": "flat"},
        {"snr_db": "12"},
        {"snr_db": np.float32(12)},
        {"snr_db": np.array(12)},
        {"snr_db": np.array([[12]])},
        {"snr_db": range(12, 13)},
        {"symbols": 1e1, "max_draws": np.int64(2), "min_errors": 2e2, "seed": np.uint8(0), "workers": 1.0},
        {"on_progress": None},
    ],
    ids=str,
)
def test_another_way_to_say_it_gives_the_same_result(changes):
    assert blindlink.simulate(**PLAIN | changes) == blindlink.simulate(**PLAIN)


def test_no_estimator_is_the_default_one():
    names = [point.estimator for point in blindlink.simulate(**PLAIN | {"estimators": None})]
    assert names == [blindlink.Receiver(SHORT).recipes[0].name, "known-channel"]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("waveform", None, "(?i)waveform"),
        ("waveform", "hiperlan", "did you mean 'hiperlan2'"),
        ("estimators", 3, "estimator"),
        ("estimators", "trainin", "did you mean 'training'"),
        ("estimators", [["training"]], "estimator"),
        ("channel", 20, "channel must be"),
        ("channel", [], "channel must be"),
        ("channel", "flatt", "did you mean 'flat'"),
        ("snr_db", "loud", "snr_db must be a number"),
        ("snr_db", "4:12:2", "snr_db must be a number"),
        ("snr_db", b"ab", "snr_db must be a number"),
        ("snr_db", [4, None], "snr_db must be a number"),
        ("snr_db", {4: 8}, "snr_db must be a number"),
        ("snr_db", math.nan, "snr_db must be a number"),
        ("snr_db", np.array([1j]), "snr_db must be a number"),
        ("snr_db", True, "snr_db must be a number"),
        ("snr_db", -math.inf, "snr_db"),
        ("doppler_hz", itertools.count(), "limit of 200 points"),
        ("doppler_hz", -1, "doppler_hz"),
        ("sync", "auto", "unknown sync"),
        ("sync", False, "unknown sync"),
        ("seed", None, "seed must be a whole number"),
        ("seed", -1, "seed must be a whole number, 0 or more"),
        ("min_errors", "many", "min_errors must be"),
        ("max_draws", math.inf, "max_draws must be"),
        ("max_draws", 1, "max_draws must be a whole number, 2 or more"),
        ("symbols", 2.5, "symbols must be"),
        ("warmup_symbols", math.nan, "warmup_symbols must be"),
        ("workers", "all", "workers must be"),
        ("scheduler", 8786, "scheduler must be"),
        ("on_progress", True, "on_progress must be"),
    ],
)
def test_what_cannot_be_used_is_named(name, value, message):
    with pytest.raises(blindlink.InputError, match=message):
        blindlink.simulate(**PLAIN | {name: value})


def test_a_seed_in_the_channel_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="channel's seed is not used"):
        blindlink.simulate(**PLAIN | {"channel": {"seed": 5}})
