"""The receiver service: the control plane, in front of a pool of workers."""

import threading
from pathlib import Path

import uvicorn

from ofdm_link.files import check_writable
from ofdm_link.payloads import check_output
from ofdm_link.processes.listening import listen
from ofdm_link.processes.memory import finish_starting
from ofdm_link.processes.service import access_token
from ofdm_link.settings.config import Config
from receiver.control.app import build_app
from receiver.control.link import Link
from receiver.live.feed import Feed
from receiver.live.pool import Pool

_SAVE_INTERVAL_S = 0.5


def run(config: Config, stop: threading.Event) -> None:
    for stream in config.streams:
        if stream.payload_output:
            check_output(stream.payload_output)
        if stream.samples_output:
            check_writable(Path(stream.samples_output))
    pool = Pool(config.receiver)
    feeds = [Feed(stream, stop) for stream in config.streams if stream.samples_input]
    with listen(config.receiver) as listener:
        app = build_app(Link(config, pool), pool, access_token(), config.receiver.allowed_hosts)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off"))
        with pool:
            # In a thread, so that uvicorn leaves the signals to us. It need not wait for the long polls for the plan.
            serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
            serving.start()
            finish_starting()
            for feed in feeds:
                feed.start(pool)
            while serving.is_alive() and not stop.wait(_SAVE_INTERVAL_S):
                pool.save_totals()
