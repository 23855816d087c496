"""Against gr-zeromq's real blocks."""

import contextlib
import itertools
import struct
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from blindlink import InputError
from ofdm_link.gnuradio import tags
from ofdm_link.gnuradio.streams import MessageReader, Port
from ofdm_link.sample_sinks import write_samples
from ofdm_link.sample_sources import open_samples, paced
from ofdm_link.transport import sockets
from tests.support.gnuradio import flowgraph
from tests.support.processes import free_port, running, wait_for
from tests.support.signals import noise

RAMP = (np.arange(5000) * (1 + 2j) + 1).astype(np.complex64)
EVERY_KIND_OF_TAG = """
values = [pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.intern("text"), pmt.from_uint64(2**63), pmt.from_long(2**40)]
values += map(pmt.to_pmt, [7, 1.5, 2j, (1, "a"), [1, 2.5], {"rate": 1e6, "nested": {"a": (1, 2)}}])
kinds = "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split()
values += [getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]) for kind in kinds]
key, origin = pmt.intern("key"), pmt.intern("src")
tags = [gr.tag_utils.python_to_tag((50 * n, key, value, origin)) for n, value in enumerate(values)]
ramp = blocks.vector_source_c([n * (1 + 2j) + 1 for n in range(5000)], True, 1, tags)
"""


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


def first_samples(place, count=20_000):
    with contextlib.closing(open_samples(place, None, threading.Event()).blocks()) as blocks:
        return np.fromiter(itertools.islice((value for block in blocks for value in block[0]), count), np.complex64)


def assert_is_the_ramp(samples):
    np.testing.assert_array_equal(samples, RAMP.take(int(samples[0].real) - 1 + np.arange(len(samples)), mode="wrap"))


@pytest.mark.parametrize(
    ("sink", "options"),
    [
        ("push_sink(8, 1, '{}')", ""),
        ("push_sink(8, 1, '{}', 100, True)", "?tags=true"),
        ("pub_sink(8, 1, '{}')", "?socket=pub"),
        ("pub_sink(8, 1, '{}', 100, True, -1, 'iq')", "?socket=pub&tags=true&key=iq"),
    ],
)
def test_from_each_kind_of_sink(address, sink, options):
    with flowgraph(f"{EVERY_KIND_OF_TAG}run(ramp, blocks.throttle(8, 3e5), zeromq.{sink.format(address)})"):
        assert_is_the_ramp(first_samples(f"gnuradio:connect:{address}{options}"))


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("pull_source(8, 1, '{}')", ""),
        ("pull_source(8, 1, '{}', 100, True)", "?tags=true"),
        ("sub_source(8, 1, '{}', 100, True, -1, 'iq')", "?socket=pub&tags=true&key=iq"),
    ],
)
def test_to_each_kind_of_source(address, tmp_path, source, options):
    def is_full():
        return (tmp_path / "out").exists() and (tmp_path / "out").stat().st_size == 8 * 20_000

    with flowgraph(
        f"run(zeromq.{source.format(address)}, blocks.head(8, 20_000), blocks.file_sink(8, '{tmp_path}/out'))"
    ):
        blocks = (
            RAMP[None] for _ in itertools.takewhile(lambda _: not is_full(), range(5 if "pull" in source else 3000))
        )
        write_samples(f"gnuradio:bind:{address}{options}", paced(blocks, 3e5), 1e6)
        wait_for(is_full)
    assert_is_the_ramp(np.fromfile(tmp_path / "out", np.complex64, 20_000))


@pytest.mark.parametrize(
    ("source", "sink", "options", "message"),
    [
        ("ramp", "8, 1, '{}', 100, True", "", "passes tags: add"),
        ("ramp", "8, 1, '{}'", "?tags=true", "passes no tags"),
        ("blocks.vector_source_f([1.0] * 64, True)", "4, 1, '{}', 100, True", "?tags=true", "item size differs"),
        (
            "blocks.vector_source_s(list(range(-30001, 30000, 7)), True)",
            "2, 1, '{}'",
            "",
            "item size differs|not cf32 samples",
        ),
    ],
)
def test_a_mismatch_is_named_and_never_read_as_samples(address, source, sink, options, message):
    with (
        flowgraph(f"{EVERY_KIND_OF_TAG}run({source}, zeromq.push_sink({sink.format(address)}))"),
        pytest.raises(InputError, match=message),
    ):
        first_samples(f"gnuradio:connect:{address}{options}", 1)


def test_the_emulator_runs_between_two_flowgraphs_and_stops_without_its_reader(address, tmp_path):
    onward = f"tcp://127.0.0.1:{free_port()}"
    output = tmp_path / "out"
    sender = f"run(blocks.vector_source_c([2j] * 64, True), zeromq.push_sink(8, 1, '{address}', 100, False, 4))"
    taker = f"run(zeromq.pull_source(8, 1, '{onward}'), blocks.head(8, 400_000), blocks.file_sink(8, '{output}'))"
    channel = ["--profile", "flat", "--doppler-hz", 500, "--sample-rate", 2e5, "--snr-db", 60]
    command = ["channel", f"gnuradio:connect:{address}", f"gnuradio:bind:{onward}", *channel]
    with flowgraph(sender), flowgraph(taker) as graph, running(*command, log=tmp_path / "log") as emulator:
        wait_for(lambda: graph.poll() == 0, 60)
        emulator.terminate()
        assert emulator.wait(15) == 2
    assert f"nothing reads from bind:{onward}" in (tmp_path / "log").read_text()
    powers = np.abs(np.fromfile(output, np.complex64)) ** 2 / 4
    assert (powers.mean(), np.mean(powers < 0.1)) == pytest.approx((1, 1 - np.exp(-0.1)), rel=0.1)


@pytest.mark.parametrize("role", ["bind", "connect"])
@pytest.mark.parametrize("leaves", [False, True])
def test_after_a_stop_a_slow_reader_gets_the_end_and_one_that_leaves_is_not_waited_for(address, role, leaves):
    stop = threading.Event()
    block = np.ones((1, 2**14), np.complex64)
    count = 200 if leaves else 400

    def blocks():
        yield block
        stop.set()
        yield from [block] * (count - 1)

    with ThreadPoolExecutor() as pool, zmq.Context() as context:
        endpoint = f"{'connect' if role == 'bind' else 'bind'}:{address}"
        with sockets.open_socket(context, zmq.PULL, endpoint) as reader:
            sending = pool.submit(write_samples, f"gnuradio:{role}:{address}", blocks(), 1e6, stop=stop)
            assert stop.wait(10)
            assert not wait([sending], 0.5).done
            assert leaves or all(sockets.receive(reader, 5000) for _ in range(count))
        sending.result(10)


def test_tags_show_where_a_publisher_dropped_samples():
    reader = MessageReader(Port.of("gnuradio:connect:ipc://x?socket=pub&tags=true"), 8)
    items = noise(10, 0).tobytes()
    assert [reader.read(tags.empty_header(first) + items) for first in (70, 80, 130)] == [(items, False)] * 2 + [
        (items, True)
    ]


@given(st.integers(0, 2**64 - 1), st.lists(st.sampled_from([0, 0, 0, 1, 2, 7, 8, 10, 12, 255]), max_size=60).map(bytes))
def test_any_tags_are_passed_over_or_refused(count, body):
    message = struct.pack("<HBQQ", 0x5FF0, 1, 5, count) + body
    with contextlib.suppress(InputError):
        assert 19 <= tags.skip_header(message)[1] <= len(message)
