import json
import tomllib

import numpy as np
import pytest

from blindlink import InputError, Transmitter, Waveform
from ofdm_link.settings.stream import StreamSettings
from ofdm_link.transport.frames import Frame
from ofdm_phy.formats import burst_format
from tests.support.signals import noise

TRAINING = noise((2, 52), 1)
PILOTS = {"carriers": [7, -7, 0, 21], "values": np.array([[1, 2j, -0.5], [-1, 1 + 1j, 3]]), "power": 4}
OWN = Waveform(name="hiperlan2", training_values=TRAINING, pilots=[PILOTS])


def test_the_values_go_on_air_on_the_carriers_as_written():
    spectra = np.fft.fft(Transmitter(OWN).transmit(1).samples.reshape(500, 80)[:, 16:])
    spectra *= TRAINING[0, 0] / spectra[0, -26]
    np.testing.assert_allclose(spectra[:2, OWN.active_carriers()], TRAINING, atol=1e-4)
    np.testing.assert_allclose(spectra[2:, [7, -7, 21]], np.tile(2 * PILOTS["values"], (249, 1)), atol=1e-4)


def test_other_known_cells_keep_their_signs():
    plain, own = (burst_format(Waveform(name="hiperlan2", **each)).layout for each in ({}, {"training_values": 1j}))
    np.testing.assert_array_equal(own.gain[:2], 1j)
    np.testing.assert_array_equal(own.gain[2:], plain.gain[2:])


def test_they_survive_json_toml_and_a_frame():
    assert {Waveform.parse(json.loads(OWN.model_dump_json())), Waveform.parse(OWN.model_dump()), OWN.replace()} == {OWN}
    header, samples = Frame("own", 0, 0, 0, 0.0, OWN, noise((1, 4), 2)).to_parts()
    assert Frame.from_parts([header, samples.tobytes()]).waveform == OWN
    text = """name = "hiperlan2"\npilots = [{ carriers = "-7,7", values = [1, "0.5-1j"] }]"""
    assert Waveform.parse(tomllib.loads(text)).pilots[0].values == ((1, 0.5 - 1j),)


def test_a_waveform_without_them_is_written_without_their_keys():
    fields = StreamSettings(id="plain").model_dump(mode="json")["waveform"]
    assert "training_values" not in fields
    assert fields["pilots"][0].keys() == {"carriers", "symbols", "power"}
    assert "training_values" in Waveform.model_json_schema(mode="serialization")["properties"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"training_values": np.ones(64)}, "1 row.* of 64, for 2 symbol.* of 52"),
        ({"training_values": np.ones((3, 52))}, "3 row"),
        ({"training_values": np.arange(52)}, "training_values: value 0 is 0"),
        ({"training_values": 1, "training_symbols": 0}, "needs training_symbols"),
        ({"pilots": [{"carriers": "1:4", "values": [[1, 0.5]] * 4}]}, "pilots.0.values .* complex number is text"),
        ({"pilots": [{"values": ["one"]}]}, "pilots.0.values: 'one' is not a finite number"),
        ({"name": "wifi", "training_values": 1}, "802.11a fixes training_values"),
    ],
)
def test_bad_values_are_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Waveform(**{"name": "hiperlan2", **fields})


@pytest.mark.parametrize("values", [[1, 1j], [[1, 1j], [-1, -1j]]])
def test_pilots_that_do_not_mark_the_burst_cannot_be_synchronised_to(values):
    waveform = Waveform(name="hiperlan2", training_symbols=0, pilots=[{"carriers": "-7,7", "values": values}])
    with pytest.raises(InputError, match="cannot tell where a burst starts"):
        StreamSettings(id="own", waveform=waveform, sync="blind")


def test_a_stream_refuses_more_values_than_a_frame_holds():
    waveform = Waveform(name="wide", fft_size=4096, burst_symbols=8, training_symbols=1, training_values=noise(4096, 3))
    with pytest.raises(InputError, match="a frame has room"):
        StreamSettings(id="own", waveform=waveform)
