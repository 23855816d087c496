"""Version 1 of the metadata that recordings carry, and what came before it. Never change these files."""

import json
from pathlib import Path

import pytest

from blindlink import Waveform
from ofdm_link.recordings import Metadata, open_recording
from ofdm_link.settings.config import load_config

STORED = Path(__file__).parent
V1 = STORED / "recording-metadata-v1"
PAYLOAD = b"Stored by format version 1."


@pytest.mark.parametrize("name", ["sent.sigmf-meta", "sent.wav", "sent.ci8", "faded.sigmf", "../v1/anchored-64"])
def test_a_recording_decodes_with_no_options(cli, tmp_path, name):
    assert cli("decode", V1 / name, "--output", tmp_path / "back")[0] == 0
    assert (tmp_path / "back").read_bytes() == PAYLOAD


def test_the_emulators_settings_are_kept():
    (channel,) = open_recording(V1 / "faded.sigmf").metadata.fields["blindlink:channels"]
    assert (channel["profile"], channel["snr_db"]) == ("three-path", 30)


def test_a_live_recording_has_its_gap_and_its_waveform():
    metadata = open_recording(V1 / "live").metadata
    assert (metadata.gaps(), metadata.waveform().code) == ([(16, 32)], "1/2")


@pytest.mark.parametrize("opening", ["blindlink waveform ", "blindlink stream demo, waveform "])
def test_a_waveform_in_the_description(opening):
    text = json.loads((STORED / "v1/precoded.sigmf-meta").read_text())["global"]["core:description"]
    metadata = Metadata({"core:recorder": "blindlink", "core:description": opening + text})
    assert metadata.waveform() == Waveform.parse(json.loads(text))


def test_a_configuration_that_chooses_an_array():
    assert load_config(V1 / "config.toml").streams[0].samples_array == "capture.rx"
