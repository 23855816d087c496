"""What `bench` reports. How fast things are is never asserted."""

import json
import os

import pytest

import blindlink
from blindlink import bench
from receiver.control.views import list_waveforms


@pytest.fixture(autouse=True)
def _short_warm_up(monkeypatch):
    monkeypatch.setattr(bench, "_WARM_UP_SAMPLES", 100_000)


def test_every_row_is_timed_and_every_receiver_receives(cli):
    status, out, _ = cli("bench", "--seconds", 0.01, "--json")
    rows = json.loads(out)
    assert status == 0
    assert [(row["name"], row["waveform"]) for row in rows] == [(case.name, case.waveform) for case in bench.CASES]
    assert all(row["megasamples_per_cpu_second"] > 0 for row in rows)
    # How much of a fade the uncoded rows meet depends on the machine's speed.
    assert all(row["ber"] < 0.025 for row in rows if row["name"] not in ("emulator", "transmitter"))
    by_key = {(row["name"], row["waveform"], row["sync"]): row for row in rows if not row["note"]}
    assert len({(row["name"], row["waveform"], row["sync"], row["note"]) for row in rows}) == len(rows)
    assert {("training", "hiperlan2", "frames"), ("training", "hiperlan2", "blind")} < by_key.keys()
    dvbt = by_key[blindlink.Receiver("dvbt").recipes[0].name, "dvbt", "blind"]
    assert dvbt["realtime_factor"] == pytest.approx(dvbt["megasamples_per_cpu_second"] * 7 / 64)


def test_every_presets_default_estimator_has_a_row():
    defaults = {(each.default_estimator, each.name) for each in list_waveforms()}
    assert defaults <= {(case.name, case.waveform) for case in bench.CASES}


@pytest.mark.parametrize("sync", ["frames", "blind"])
def test_a_receiver_that_does_not_receive_fails_the_run(cli, monkeypatch, sync):
    monkeypatch.setattr(bench, "CASES", [bench.Case("training", "hiperlan2", {"outage": True}, sync)])
    status, out, err = cli("bench", "--seconds", 0.01)
    assert (status, "training" in out, "its speed means nothing" in err) == (1, True, True)


def test_an_unknown_row_is_named(cli):
    status, _, err = cli("bench", "trainin")
    assert (status, "did you mean 'training'" in err) == (2, True)


def test_blas_gets_one_thread_unless_the_user_says_otherwise(cli, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    cli("--version")
    assert (os.environ["OPENBLAS_NUM_THREADS"], os.environ["MKL_NUM_THREADS"]) == ("1", "3")
