"""The receiver's kernels against plain references."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN, POINTS, SIZES
from ofdm_phy.modulation.layout import Layout
from receiver.detection.equaliser import equalise
from receiver.detection.fit import assess
from receiver.estimators.code_aided.slots import observe
from receiver.estimators.cross_relation import solve_cross_relation
from receiver.estimators.decision_directed import DecisionSteps
from receiver.estimators.finite_alphabet import phase_directed
from receiver.estimators.iterative_ml.kernels import iterate
from receiver.estimators.precoding import kernels as correlation
from receiver.estimators.totally_blind import block_search
from receiver.filters import least_squares, powers
from receiver.filters.denoiser import denoiser_for, fit_weighted
from receiver.filters.scalar import scaled_to_pilots
from receiver.filters.time_filters import apply_filter
from receiver.filters.windows import SlidingSum, per_symbol
from receiver.sync.continuous.guard import match_guard
from receiver.sync.wifi import tracking as wifi_tracking
from tests.support.signals import noise

HIPERLAN2 = Waveform.parse("hiperlan2")
EDGES = np.array([0, 7, 8, 20])


def assert_close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(actual, expected, atol=tolerance * np.abs(expected).max())


def sliced(values, alphabet):
    distances = np.where(
        np.arange(POINTS.shape[1]) < SIZES[alphabet, None], np.abs(values[..., None] - POINTS[alphabet]), np.inf
    )
    return POINTS[alphabet, distances.argmin(axis=-1)]


def combined(received, channel, gain):
    paths = channel * gain[..., None, :]
    power = (np.abs(paths) ** 2).sum(axis=-2)
    return (received * paths.conj()).sum(axis=-2) / power, power


def layout_of(symbols, **fields):
    return burst_format(Waveform.parse({"name": "hiperlan2", "burst_symbols": symbols, **fields})).layout


@pytest.mark.parametrize("antennas", [1, 3])
def test_equalising_and_its_fit(antennas):
    layout = layout_of(20, loading=[{"carriers": "1:9", "constellation": "16qam", "power": 2}])
    channel = noise((20, antennas, 52), 1)
    is_data = ~layout.is_known
    received = channel * layout.transmit(sliced(noise((20, 52), 2), layout.alphabet))[:, None] + noise(
        channel.shape, 0, 0.01
    )
    values, power = combined(received, channel, layout.gain)
    for actual, expected in zip(equalise(received, channel, layout.grid), (values, power), strict=True):
        assert_close(actual, expected)
    points = sliced(values, layout.alphabet)
    evm = np.sqrt((power * np.abs(values - points) ** 2)[is_data].sum() / (power * np.abs(points) ** 2)[is_data].sum())
    residuals = (np.abs(received - channel * (points * layout.gain)[:, None]) ** 2).mean(axis=1)
    fit = assess(received, channel, layout, 1.0)
    assert (fit.evm, fit.noise_power) == pytest.approx(
        (evm, max(residuals[is_data].mean(), residuals[~is_data].mean())), rel=1e-4
    )


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("carriers", [1, 2, 3, 13])
def test_equalising_and_modulating_reach_the_last_cell_of_any_width(carriers, antennas):
    received = noise((3, antennas, carriers), 0)
    channel = noise((3, antennas, carriers), 1)
    gain = noise((3, carriers), 2)
    layout = Layout(np.zeros(gain.shape, np.uint8), gain)
    for actual, expected in zip(
        equalise(received, channel, layout.grid), combined(received, channel, gain), strict=True
    ):
        assert_close(actual, expected)
    assert_close(layout.transmit(received[:, 0]), received[:, 0] * gain)


def test_a_decision_step_is_least_squares_on_the_sliced_cells():
    layout = layout_of(130)
    denoiser = denoiser_for(HIPERLAN2)
    edges = np.array([0, 101, 130])
    received = noise((130, 2, 52), 0)
    estimates = noise((2, 2, 52), 1)
    expected = []
    for estimate, rows in zip(estimates, itertools.starmap(slice, itertools.pairwise(edges)), strict=True):
        cells = (
            sliced(combined(received[rows], estimate, layout.gain[rows])[0], layout.alphabet[rows]) * layout.gain[rows]
        )
        expected.append((received[rows] / cells[:, None]).mean(axis=0) @ denoiser.columns.conj() @ denoiser.columns.T)
    assert_close(DecisionSteps(denoiser, 1).refine(received, layout, estimates, edges, 1), np.array(expected))


@pytest.mark.parametrize("pilot", [0, 16])
def test_the_precoder_follows_equation_1_and_is_undone(pilot):
    layout = burst_format(
        Waveform.parse({"name": "precoded", "burst_symbols": 9, "pilots": [{"carriers": pilot}]})
    ).layout
    points = sliced(noise((9, 64), 0), layout.alphabet)
    channel = noise((9, 1, 64), 1)
    plain = points * layout.gain
    expected = (plain + 0.6j * (-1.0) ** np.arange(64) * plain[:, 32, None]) / np.hypot(1, 0.6)
    expected[:, 48] = plain[:, 48] if pilot else expected[:, 48]
    assert_close(layout.transmit(points), expected)
    assert_close(equalise(channel * expected[:, None], channel, layout.grid)[0], points)


def test_block_sums_and_least_squares():
    received = noise((20, 2, 13), 0)
    cells = noise((20, 13), 1)
    channel = noise((20, 2, 13), 2)
    cross, power = (
        np.add.reduceat(each, EDGES[:-1]) for each in (received * cells[:, None].conj(), np.abs(cells) ** 2)
    )
    sums = least_squares.correlate_blocks(received, cells, EDGES)
    assert_close(least_squares.least_squares(sums), cross / power[:, None])
    assert_close(
        least_squares.read_pilots(received, cells, [1, 4], [0, 12]), (received / cells[:, None])[[1, 4]][..., [0, 12]]
    )
    assert_close(per_symbol(cross, EDGES), np.repeat(cross, np.diff(EDGES), axis=0))
    misses = np.add.reduceat((received - channel * cells[:, None]) * cells[:, None].conj(), EDGES[:-1])
    means = np.add.reduceat(channel, EDGES[:-1]) / np.diff(EDGES)[:, None, None]
    assert_close(observe(received, cells, channel, EDGES), means + misses / power.mean(axis=1)[:, None, None])
    shapes = channel[:3]
    scalars = np.vecdot(shapes, cross) / np.vecdot(shapes, shapes * power[:, None])
    assert_close(scaled_to_pilots(shapes, sums, shapes[0], False), shapes * scalars[..., None])


@pytest.mark.parametrize("window", [10, None])
def test_sliding_sums(window):
    blocks = noise((12, 2, 3), 0).astype(complex)
    sliding = SlidingSum(window)
    sums = np.concatenate([sliding.push(part, 5 * np.arange(len(part) + 1)) for part in np.split(blocks, [1, 5, 6])])
    assert_close(sums, [blocks[max(stop - 2, 0) if window else 0 : stop].sum(axis=0) for stop in range(1, 13)])


def test_weighted_projection_and_filtering_along_time():
    denoiser = denoiser_for(HIPERLAN2)
    responses = noise((2, 52), 0)
    weights = np.random.default_rng(1).random(52) + 0.5
    weights[20] = 0
    basis = denoiser.columns
    solved = np.linalg.lstsq(basis * weights[:, None] ** 0.5, (responses * weights**0.5).T)[0]
    assert_close(fit_weighted(responses, weights, denoiser.shapes, denoiser.basis), (basis @ solved).T, 1e-3)
    series = noise((6, 2, 11), 2)
    taken = np.array([[0, 1, 2], [3, 4, 5]])
    taps = weights[:6].reshape(2, 3)
    assert_close(apply_filter(series, taken[:, 0], taps), np.einsum("wt,wtak->wak", taps, series[taken]))


@pytest.mark.parametrize("order", [2, 4, 8, 12])
def test_powers_their_roots_and_phase_directed_steps(order):
    received = noise((20, 2, 52), 0)
    weights = noise((20, 52), 1)
    counts = np.full((3, 52), 5.0)
    sums = powers.sum_powers(received, weights, EDGES, order)
    assert_close(sums, np.add.reduceat(received.astype(complex) ** order * weights[:, None], EDGES[:-1]))
    roots = powers.mean_roots(sums, counts, order)
    denoiser = denoiser_for(HIPERLAN2)
    np.testing.assert_allclose(roots.astype(complex) ** order, sums / 5, rtol=1e-4)
    turns = np.exp(2j * np.pi * np.arange(order) / order)
    start = noise((2, 52), 2)
    known = noise((3, 3, 52), 3)
    known[:, 2] = 2
    estimate = start
    expected = []
    for root, own in zip(roots, known, strict=True):
        for _ in range(2):
            nearest = root * turns[np.abs(root[..., None] * turns - estimate[..., None]).argmin(axis=-1)]
            estimate = (5 * nearest + own[:2] + 0.5 * start) / 7.5 @ denoiser.columns.conj() @ denoiser.columns.T
        expected.append(estimate)
    arguments = roots, np.full(roots.shape, 5.0), known, start, np.full(3, 0.5), turns
    assert_close(phase_directed.track(*arguments, denoiser.basis, 2), np.array(expected))


def test_the_recursive_correlation():
    received = noise((80, 2, 21), 0)
    sent = noise((21, 21), 1)
    usable = np.arange(1, 21)
    edges = [0, 7, 8, 80]
    columns, _ = correlation.read_columns(
        received, edges, sent, usable, usable, 72, 0.3, True, correlation.new_correlation(2, 21)
    )
    matrices = 0
    for block, (start, stop) in enumerate(itertools.pairwise(edges)):
        weight = 0.7 * (stop - start) / 72 if block else 1
        own = received[start:stop]
        matrices = (1 - weight) * matrices + weight * np.einsum("sak,sal->akl", own, own.conj()) / len(own)
        for antenna, matrix in enumerate(matrices):
            reference = usable[np.linalg.norm(matrix, axis=0)[usable].argmax()]
            assert_close(columns[block, antenna], (matrix / sent)[usable, reference])


@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
def test_joint_steps_alternate_slicing_and_least_squares(constellation):
    layout = layout_of(12, constellation=constellation)
    denoiser = denoiser_for(HIPERLAN2)
    basis = denoiser.columns
    estimate = denoiser.project(noise((1, 2, 52), 0))[0]
    expected = []
    received = estimate * layout.transmit(sliced(noise((12, 52), 1), layout.alphabet))[:, None] + noise(
        (12, 2, 52), 2, 0.02
    )
    channel = np.empty_like(received)
    past = np.stack([estimate, estimate])
    tables = layout.alphabet, layout.gain, np.zeros(12), denoiser.basis.shapes, denoiser.ramp, denoiser.rank
    iterate(received, *tables, 3, 0.0, False, channel, past, np.zeros(5, complex))
    for symbol, alphabet, gain in zip(received, layout.alphabet, layout.gain, strict=True):
        for _ in range(3):
            cells = sliced(combined(symbol, estimate, gain)[0], alphabet) * gain
            estimate = (basis @ np.linalg.lstsq(cells[:, None] * basis, symbol.T)[0]).T
        expected.append(estimate)
    assert_close(channel, np.array(expected), 1e-4)


def test_the_cross_relation_takes_the_least_singular_vector_of_all_pairs():
    received = noise((5, 3, 16), 0).astype(complex)
    taps = np.linalg.qr(noise((16, 4), 1))[0]
    rows = np.zeros((3, 5, 16, 3, 4), complex)
    for row, (first, second) in zip(rows, itertools.combinations(range(3), 2), strict=True):
        row[:, :, first], row[:, :, second] = received[:, second, :, None] * taps, -received[:, first, :, None] * taps
    expected = np.linalg.svd(rows.reshape(-1, 12))[2][-1].conj().reshape(3, 4) @ taps.T
    shape = solve_cross_relation(np.einsum("sak,sbk->abk", received, received.conj()), taps.T)
    assert abs(np.vdot(shape, expected)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("order", [3, 5])
def test_the_block_search_climbs_equation_14(order):
    waveform = Waveform.parse({"name": "mixed-psk", "mixed_psk": order, "carriers": "-30:-2,1:24", "burst_symbols": 16})
    alphabet = burst_format(waveform).layout.alphabet[0]
    blocks = block_search.blocks_of(waveform, 10, 96)
    received = noise((2, 53), 0)
    expected = sliced(noise(53, 1), alphabet)
    (found,) = block_search.search_blocks(received, alphabet, expected, blocks, 0.01)
    for columns in (column[column >= 0] for column in blocks.columns.T if column[0] >= 0):
        steps = np.subtract.outer(columns, columns)
        own = received[:, columns]
        kinds = alphabet[columns]
        coupling = own.conj().T @ own * np.sinc(steps * 96 / 2048) * np.exp(0.02j * np.pi * steps) * (steps != 0)
        points = expected[columns]
        for _, place in itertools.product(range(8), range(len(columns))):
            points[place] = sliced(1e3 * points @ coupling[:, place], kinds[place])
        turns = itertools.product(1j ** np.arange(4), np.exp(2j * np.pi * np.arange(order) / order))
        rivals = (points * np.where(kinds == ALPHABETS["qpsk"], even, odd) for even, odd in turns)
        assert KNOWN not in kinds
        assert_close(found[columns], max(rivals, key=lambda each: (each @ coupling @ each.conj()).real))


@pytest.mark.parametrize("symbols", [4, 45, 1369])
def test_the_pilots_strongest_tone_is_the_peak_of_their_padded_fft(symbols):
    values = noise(symbols, 0) + 2 * np.exp(-0.37j * np.arange(symbols))
    size = 2 ** (8 * symbols).bit_length()
    assert wifi_tracking._strongest_tone(values) == np.fft.fftfreq(size)[np.abs(np.fft.fft(values, size)).argmax()]


def test_the_guards_match_is_their_correlation():
    bodies = noise((2, 200, 64), 0)
    samples = np.concatenate([bodies[..., -16:], bodies], axis=2).reshape(2, -1) * np.exp(0.01j * np.arange(16000))
    samples += noise(samples.shape, 1)
    symbols = samples.reshape(2, 200, 80)
    match = match_guard(samples, HIPERLAN2)
    expected = (symbols[..., 64:] * symbols[..., :16].conj()).mean() / np.mean(np.abs(samples) ** 2)
    assert match.coherence == pytest.approx(abs(expected), rel=0.01)
    assert match.offset_cycles_per_sample == pytest.approx(np.angle(expected) / (2 * np.pi * 64), rel=1e-4)


def test_a_worker_has_every_kernel_loaded_before_its_first_frame():
    """So no switch of estimator can stall to compile."""
    root = Path(__file__).parents[2]
    script = "import receiver.live.worker, sys; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    paths = [
        path
        for name in ("ofdm_phy", "receiver")
        for path in (root / name).rglob("*.py")
        if "\n@kernel(" in path.read_text()
    ]
    assert len(paths) > 20
    assert {".".join(path.relative_to(root).with_suffix("").parts) for path in paths} <= set(imported)
