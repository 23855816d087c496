import pytest

from blindlink import ChannelSettings, InputError
from ofdm_link.settings.stream import StreamSettings
from receiver.control.rules import with_channel
from receiver.control.views import ChannelPatch


def patched(body):
    patch = ChannelPatch.model_validate_json(body)
    return with_channel(StreamSettings(id="demo"), {name: getattr(patch, name) for name in patch.model_fields_set})


def test_an_impulse_response_sets_the_profile_and_the_antennas():
    assert patched('{"taps": [[1, "0.5j"], [0, 2]]}').channel == ChannelSettings(taps=[[1, 0.5j], [0, 2]], antennas=2)


@pytest.mark.parametrize(
    ("taps", "cause"),
    [('[{"rice_k": -1}]', "taps.0.rice_k: must be 0 to"), ("[[1, 0], [0, 1]]", "rows are antennas"), ("null", "taps")],
)
def test_bad_taps_are_refused_with_their_place(taps, cause):
    with pytest.raises(InputError, match=cause):
        patched(f'{{"taps": {taps}}}')
