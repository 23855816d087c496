import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import distributed
import numpy as np
import pytest
from scipy.special import erfc

import blindlink
from blindlink.simulation.statistics import crossing, ratio

PLAIN = {"name": "hiperlan2", "pilots": [], "training_symbols": 1, "burst_symbols": 100}
QUICK = {"symbols": 100, "warmup_symbols": 0, "workers": 1}


def bound_of(points):
    return [point for point in points if point.estimator == "known-channel"]


def test_intervals_cover_the_closed_forms():
    ebn0 = 10**0.6 * 0.99
    (white,) = bound_of(
        blindlink.simulate(PLAIN, ["training"], {"profile": "none"}, ebn0_db=6, min_errors=2000, **QUICK)
    )
    assert white.ber.low < erfc(np.sqrt(ebn0)) / 2 < white.ber.high < 1.15 * white.ber.low
    (faded,) = bound_of(
        blindlink.simulate(
            PLAIN, ["training"], {"profile": "flat"}, ebn0_db=6, min_errors=10**9, max_draws=150, **QUICK
        )
    )
    assert faded.ber.low < (1 - np.sqrt(ebn0 / (1 + ebn0))) / 2 < faded.ber.high
    # An interval over bits would be some twenty times narrower.
    assert faded.ber.high - faded.ber.low > 10 * 4 * np.sqrt(faded.ber.value / faded.bits)


def test_it_stops_at_enough_errors_or_says_that_it_did_not():
    noisy, clean = bound_of(
        blindlink.simulate(PLAIN, ["training"], {"profile": "none"}, ebn0_db=[2, 30], max_draws=40, **QUICK)
    )
    assert (noisy.draws, noisy.enough_errors) == (16, True)
    assert (clean.draws, clean.enough_errors, clean.ber) == (40, False, (0, 0, None))
    assert clean.goodput_bits_per_second.value == pytest.approx(20e6 / 8000 * 8 * 3 * (429 - 8))


def test_the_result_does_not_depend_on_the_number_of_workers():
    alone, shared, reseeded = (
        blindlink.simulate(
            "hiperlan2", ["training", "iterative-ml"], snr_db=8, doppler_hz=[0, 99], symbols=1, max_draws=4, **options
        )
        for options in ({"workers": 1}, {"workers": 2}, {"workers": 1, "seed": 1})
    )
    assert alone == shared != reseeded


def test_table_json_csv_and_plot(cli, tmp_path):
    command = [
        "simulate",
        "--estimator",
        "training,finite-alphabet:window=10",
        "--ebn0-db",
        "4:8:4",
        "--max-draws",
        2,
        "--workers",
        1,
    ]
    status, out, _ = cli(*command, "--json", "--csv", tmp_path / "r.csv", "--plot", tmp_path / "r.png")
    points = json.loads(out)["points"]
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert status == 0
    names = ["training", "finite-alphabet:window=10", "known-channel"]
    assert [(each["estimator"], each["ebn0_db"]) for each in points] == [
        (name, level) for name in names for level in (4, 8)
    ]
    assert [float(row["ber"]) for row in rows] == [point["ber"] for point in points]
    assert [float(row["missed_share"]) for row in rows] == [point["missed_share"] for point in points] == [0] * 6
    assert list(rows[0])[-5:] == [
        *("lock_symbols", "missed_share", "missed_share_low", "missed_share_high", "first_output_symbols")
    ]
    assert (points[-1]["nmse_db"], points[0]["warmup_symbols"]) == (None, 500)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert f"{points[0]['ber']:.2e}*" in cli(*command)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ebn0-db", "12:4:2"], "nor a range"),
        (["--ebn0-db", "4", "--snr-db", "4"], "not both"),
        (["--estimator", "training,training"], "listed twice"),
        (["--estimator", "cross-relation", "--antennas", "1"], "2 or more antennas"),
        (["--plot", "figure.bmp"], "png, svg, pdf"),
        (["--csv", "no/folder.csv"], "cannot be written"),
    ],
)
def test_refusals_come_before_the_work(cli, arguments, message):
    status, _, err = cli("simulate", *arguments)
    assert (status, message in err) == (2, True)


def test_statistics():
    assert crossing([0, 10], [1e-1, 1e-3], 1e-2) == pytest.approx(5)
    assert np.isnan(crossing([0, 10], [1e-1, 2e-2], 1e-2))
    assert ratio([0, 0], [0, 0]) is None


def test_the_example_estimator_gains_what_averaging_three_carriers_should():
    example = Path(__file__).parents[3] / "examples/own_estimator.py"
    lines = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True).stdout.splitlines()
    rates = {line.split()[0]: float(line.split()[2]) for line in lines}
    assert rates["known-channel"] < rates["smoothed-training"] < rates["smoothed-training:width=1"]


def test_an_entry_point_adds_an_estimator(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from receiver.estimators.training import Training\nclass Mine(Training):\n    name = 'mine'\n"
    )
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text(
        "[blindlink.estimators]\nmine = mine:Mine\nbad = gone:X\n"
    )
    command = [
        sys.executable,
        "-m",
        "blindlink",
        "simulate",
        "--estimator",
        "mine",
        "--max-draws",
        "2",
        "--workers",
        "1",
    ]
    result = subprocess.run(
        command, env={**os.environ, "PYTHONPATH": str(tmp_path)}, capture_output=True, text=True, check=True
    )
    assert "mine " in result.stdout
    assert "left out the estimator gone:X" in result.stderr


def test_a_dask_cluster_gives_the_same_result():
    sweep = {"estimators": ["training", "iterative-ml"], "snr_db": [5, 9], "symbols": 1, "max_draws": 6}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = blindlink.simulate("hiperlan2", scheduler=cluster.scheduler_address, **sweep)
    assert remote == blindlink.simulate("hiperlan2", workers=1, **sweep)
