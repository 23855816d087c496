import pytest

from ofdm_link.settings.config import Config
from ofdm_link.settings.stream import StreamSettings
from receiver.control.link import Link
from receiver.control.rules import ConflictError
from receiver.live.pool import Pool


def test_the_last_stream_fits_and_one_more_is_refused():
    config = Config.parse({"streams": [{"id": f"s{number}"} for number in range(255)]})
    link = Link(config, Pool(config.receiver))
    link.add(StreamSettings(id="last"))
    with pytest.raises(ConflictError, match="limit of 256"):
        link.add(StreamSettings(id="one-more"))
    assert len(link.plan.streams) == 256
