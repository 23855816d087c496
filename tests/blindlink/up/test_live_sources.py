"""Streams whose samples or payload come from outside."""

import socket
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from ofdm_link.recordings import write_recording
from tests.support.gnuradio import flowgraph, transport_stream
from tests.support.processes import Api, free_port, link_up, wait_for
from tests.support.signals import link_samples

pytestmark = pytest.mark.system


def test_gnu_radio_a_recording_and_udp_on_one_link(tmp_path):
    (tmp_path / "in.ts").write_bytes(transport_stream(800))
    samples = link_samples("wifi", 3, profile="none")
    write_recording(tmp_path / "played", [samples], 20e6)
    address = f"tcp://127.0.0.1:{free_port()}"
    udp_port = free_port()
    sender = f"sink = zeromq.push_sink(8, 1, '{address}')\n"  # it must outlive the run, or its queue is dropped
    sender += f"run(blocks.file_source(1, '{tmp_path}/in.ts'), *modulator(), sink)"
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(30)
        config = f"""
            [[streams]]
            id = "tv"
            waveform = "dvbt"
            samples_input = "gnuradio:connect:{address}"
            payload_output = "{tmp_path}/out.ts"
            [[streams]]
            id = "played"
            waveform = "wifi"
            samples_input = "{tmp_path}/played"
            samples_output = "{tmp_path}/copy"
            [[streams]]
            id = "tunnel"
            waveform = "anchored-64"
            payload_input = "udp://127.0.0.1:{udp_port}"
            payload_output = "udp://127.0.0.1:{udp.getsockname()[1]}"
        """
        with flowgraph(f"{sender}; import signal; signal.pause()"), link_up(tmp_path, config) as (_, api):
            api.wait_for_stats(lambda stats: stats["locked"], "tunnel")
            udp.sendto(b"through the air", ("127.0.0.1", udp_port))
            assert udp.recv(2000) == b"through the air"
            played = api.wait_for_stats(lambda stats: stats["packets_good"] == 12, "played")
            assert (played["ber"], played["nmse_db"], played["frames_lost"]) == (None, None, 0)
            wait_for(lambda: (tmp_path / "out.ts").stat().st_size > 300 * 188, 40)
            assert api.put("/v1/streams/tv/estimator", json={"name": "precoding"}).status_code == 409
    assert transport_stream(800).startswith((tmp_path / "out.ts").read_bytes())
    np.testing.assert_array_equal(sigmf.fromfile(tmp_path / "copy").read_samples(), samples[0])


@pytest.mark.parametrize("command", ["decode", "receiver"])
def test_samples_from_standard_input(tmp_path, command):
    piped = np.round(20 * link_samples("wifi", 2, profile="none")[0].view(np.float32)).astype(np.int8).tobytes()
    program = [sys.executable, "-m", "blindlink", command]
    if command == "decode":
        result = subprocess.run(
            [*program, "-", "--waveform", "wifi", "--format", "ci8"], input=piped, capture_output=True
        )
        assert b"packets good    8" in result.stdout
        return
    (tmp_path / "c.toml").write_text(
        '[[streams]]\nid = "demo"\nwaveform = "wifi"\nsamples_input = "-"\nsamples_format = "ci8"'
    )
    options = [
        "--config",
        tmp_path / "c.toml",
        "--port",
        str(port := free_port()),
        "--input",
        f"bind:ipc://{tmp_path}/in",
    ]
    with subprocess.Popen([*program, *options], stdin=subprocess.PIPE) as receiver, Api(port) as api:
        try:
            receiver.stdin.write(piped)
            receiver.stdin.close()
            api.wait_for_stats(lambda stats: stats["packets_good"] == 8, timeout_s=60)
        finally:
            receiver.terminate()
