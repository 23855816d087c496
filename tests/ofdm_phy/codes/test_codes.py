from fractions import Fraction

import numpy as np
import pytest
from scipy.special import erfc

from blindlink import Waveform
from ofdm_phy.codes import convolutional, decoders
from ofdm_phy.codes.interleaving import golden_stride
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.trellis import MAX_COST, PHASES

RATES = ["1/2", "2/3", "3/4", "5/6", "7/8"]


def encode(bits):
    return convolutional.encode(bits, convolutional.RATE_HALF, len(bits)).T.ravel()


def encode_labels(bits, generators=convolutional.RATE_HALF):
    """The plain shift register."""
    registers = np.convolve(bits, 1 << np.arange(7))[: len(bits)]
    return convolutional.branch_labels(generators)[registers]


def path_cost(costs, bits):
    return int(costs[np.arange(len(bits)), encode_labels(bits)].sum(dtype=np.int64))


def least_cost(costs):
    """The plain recursion, in integers that cannot wrap."""
    labels = convolutional.branch_labels(convolutional.RATE_HALF)
    metrics = np.array([0] + [10**9] * 63)
    for row in costs.astype(np.int64):
        metrics = (metrics[np.arange(128) >> 1] + row[labels]).reshape(2, 64).min(axis=0)
    return metrics[0]


def test_impulse_response_is_the_generators():
    outputs = encode(np.array([1, 0, 0, 0, 0, 0, 0], np.uint8)).reshape(7, 2).T
    assert [int("".join(map(str, row)), 2) for row in outputs] == [0o133, 0o171]


@pytest.mark.parametrize("steps", [7, 19, 20, 41, 63, 999, 5000])
@pytest.mark.parametrize("extreme", [False, True])
def test_vector_decoder_finds_the_cheapest_path(steps, extreme):
    generator = np.random.default_rng(steps)
    costs = generator.integers(0, 2, (steps, 4)) * MAX_COST if extreme else generator.integers(-99, 99, (steps, 4))
    bits = decoders.viterbi(costs)
    assert not bits[-6:].any()
    assert path_cost(costs, bits) == least_cost(costs)


@pytest.mark.parametrize(("rate", "free_distance"), list(zip(RATES, [10, 6, 5, 4, 3], strict=True)))
def test_punctured_codes_have_the_published_free_distances(rate, free_distance):
    sent = convolutional.sent_outputs(rate, 840)
    assert Fraction(len(sent) // 2, int(sent.sum())) == Fraction(rate)
    weights = []
    for start in range(7):
        for pattern in range(1, 2**10, 2):
            bits = np.zeros(24, np.uint8)
            bits[start : start + 10] = pattern >> np.arange(10) & 1
            weights.append(encode(bits)[sent[:48]].sum())
    assert min(weights) == free_distance


@pytest.mark.parametrize("steps", [24, 64, 700])
def test_a_clean_word_and_one_with_any_one_sign_wrong_decode_alike(steps):
    bits = np.append(np.random.default_rng(steps).integers(0, 2, steps - 6), [0] * 6).astype(np.uint8)
    indices = np.arange(2 * steps)
    for wrong in range(-1, 2 * steps):
        received = (2.0 * encode(bits) - 1) * np.where(indices == wrong, -1, 1)
        np.testing.assert_array_equal(decoders.decode_soft_bits(received, indices, len(indices)), bits[:-6])


def test_clean_signs_of_a_word_without_its_tail_are_not_taken_for_a_code_word():
    bits = np.append(np.zeros(94), [1, 0, 0, 0, 0, 0]).astype(np.uint8)
    # The nearest terminated word has this bit a step earlier: the strong signs agree with that one alone.
    signs = 2.0 * encode(bits) - 1
    nearest = np.roll(bits, -1)
    received = signs * np.where((signs > 0) & (encode(nearest) == 1), 5, 0.1)
    np.testing.assert_array_equal(decoders.decode_soft_bits(received, np.arange(200), 200), nearest[:-6])


def test_soft_decoding_lies_just_under_the_union_bound():
    ebn0 = 10**0.35
    generator = np.random.default_rng(5)
    spectrum = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690}
    bound = sum(weight * erfc(np.sqrt(distance * ebn0 / 2)) / 2 for distance, weight in spectrum.items())
    bits = np.append(generator.integers(0, 2, 3_000_000), [0] * 6).astype(np.uint8)
    received = 2.0 * encode(bits) - 1 + generator.standard_normal(2 * len(bits)) / np.sqrt(ebn0)
    decoded = decoders.decode_soft_bits(received, np.arange(len(received)), len(received))
    assert 0.55 * bound < np.mean(decoded != bits[:-6]) < 1.15 * bound


@pytest.mark.parametrize(("rate", "snr_db"), [("1/2", 4.0), ("3/4", 11.0), ("7/8", 15.0)])
def test_metrics_of_one_byte_lose_under_a_tenth_of_a_decibel_in_fading(rate, snr_db):
    generator = np.random.default_rng(8)
    steps = 840_000
    bits = np.append(generator.integers(0, 2, steps - 6), [0] * 6).astype(np.uint8)
    sent = convolutional.sent_outputs(rate, 2 * steps)[: 2 * steps]
    gains = generator.rayleigh(np.sqrt(0.5), 2 * steps) * sent
    noise = generator.standard_normal(2 * steps)

    def ratios(snr_db):
        return gains * (gains * (2.0 * encode(bits) - 1) + noise * 10 ** (-snr_db / 20))

    worse = ratios(snr_db - 0.1).reshape(-1, 2)
    costs = np.rint(worse @ [[-1, -1, 1, 1], [-1, 1, -1, 1]] * (MAX_COST / 2 / abs(worse).sum(axis=1).max()))
    exact_errors = np.count_nonzero(decoders.viterbi(costs) != bits)
    decoded = decoders.decode_soft_bits(ratios(snr_db), np.arange(2 * steps), int(sent.sum()))
    assert 200 < np.count_nonzero(decoded != bits[:-6]) < exact_errors


@pytest.mark.parametrize("weak", [slice(0, 1500), slice(700, 2300), slice(2500, 4000)])
def test_a_run_that_is_far_weaker_than_the_rest_of_its_word_still_decodes(weak):
    generator = np.random.default_rng(9)
    bits = np.append(generator.integers(0, 2, 1994), [0] * 6).astype(np.uint8)
    received = 2.0 * encode(bits) - 1
    received[::50] *= -0.3
    received[weak] *= 1e-4
    wrong = np.flatnonzero(decoders.decode_soft_bits(received, np.arange(4000), 4000) != bits[:-6])
    # The run that holds each edge keeps the strong side's scale.
    assert all(min(abs(2 * step - weak.start), abs(2 * step - weak.stop)) <= 128 for step in wrong)


@pytest.mark.parametrize("generators", [convolutional.RATE_HALF, convolutional.RATE_THIRD])
@pytest.mark.parametrize("spread", [30, MAX_COST])
@pytest.mark.parametrize("steps", range(300, 300 + PHASES))
def test_max_log_map_matches_the_plain_recursions(generators, spread, steps):
    labels = convolutional.branch_labels(generators)
    registers = np.arange(128)
    costs = np.random.default_rng(spread).integers(0, 2, (steps, labels.max() + 1)) * (spread - 9)
    costs += np.random.default_rng(1).integers(0, 10, costs.shape) - spread // 2
    forward = [np.array([0] + [10**9] * 63)]
    backward = [np.array([0] + [10**9] * 63)]
    for early, late in zip(costs, costs[::-1], strict=True):
        forward.append((forward[-1][registers >> 1] + early[labels]).reshape(2, 64).min(axis=0))
        backward.insert(0, (backward[0][registers & 63] + late[labels]).reshape(64, 2).min(axis=1))
    through = np.array(forward[:-1])[:, registers >> 1] + costs[:, labels] + np.array(backward[1:])[:, registers & 63]
    expected = np.stack([through[:, labels == label].min(axis=1) for label in range(costs.shape[1])], axis=1)

    posterior = decoders.max_log_map(costs).astype(np.int64)
    inner = slice(6, -6)  # at the ends some labels are impossible
    np.testing.assert_array_equal(
        (posterior - posterior.min(axis=1, keepdims=True))[inner], (expected - expected.min())[inner]
    )
    best = encode_labels(decoders.viterbi(costs), generators)
    assert costs[np.arange(steps), best].sum() == expected.min()


@pytest.mark.parametrize(
    ("order", "generators", "table"),
    [
        (3, convolutional.RATE_HALF, {0b00: 0, 0b11: 1, 0b01: 2, 0b10: 1}),
        (5, convolutional.RATE_THIRD, {0b000: 0, 0b001: 1, 0b010: 2, 0b011: 3, 0b100: 0, 0b101: 4, 0b110: 3, 0b111: 2}),
    ],
)
def test_mixed_words_follow_neckers_tables_and_leave_no_mean(order, generators, table):
    form = burst_format(Waveform.parse({"name": "mixed-psk", "mixed_psk": order}))
    bits = np.random.default_rng(0).integers(0, 2, 1506).astype(np.uint8)
    points = form.words[0].encode(bits)[0]
    labels = encode_labels(np.pad(bits, (0, 6)), generators)
    by_step = points[golden_stride(1512)]
    np.testing.assert_allclose(points[::2] ** 4, -1, atol=1e-5)
    np.testing.assert_allclose(
        by_step[1::2], np.exp(2j * np.pi / order * np.vectorize(table.get)(labels[1::2])), atol=1e-6
    )
    assert abs(points[1::2].mean()) > 0.1 > abs((points * form.layout.gain[0])[1::2].mean())
