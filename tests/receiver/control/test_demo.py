"""The stream that runs where none is named."""

from pathlib import Path

import pytest

from blindlink import Receiver
from ofdm_link.settings.config import Config, load_config
from ofdm_link.settings.stream import StreamSettings
from receiver.control import state_file
from receiver.control.link import Link
from receiver.control.views import view_stream
from receiver.live.pool import Pool
from tests.support.signals import link_frames, score_frames, totals

BLIND = ["finite-alphabet", "iterative-ml", "decision-directed"]


def demo_of(settings):
    config = Config.parse(settings)
    return Link(config, Pool(config.receiver)).get("demo")


def test_compose_starts_with_the_same_stream():
    assert load_config(Path(__file__).parents[3] / "deploy/blindlink.toml").streams == load_config(None).streams


def test_it_puts_blind_estimators_between_training_and_the_bound():
    demo = view_stream(demo_of({}), {})
    assert (demo.waveform.name, demo.estimator.name) == ("hiperlan2", "finite-alphabet")
    shadows = [shadow.name for shadow in demo.shadows if shadow.name not in demo.suspended_shadows]
    receiver = Receiver(demo.waveform, demo.estimator.name, shadows=shadows)
    tallies = totals(score_frames(receiver, link_frames(demo.waveform, 30, **demo.channel.model_dump())))
    assert tallies.keys() == {*BLIND, "training", "known-channel"}
    for name in BLIND:
        assert tallies[name].nmse < tallies["training"].nmse
        assert tallies["known-channel"].ber < tallies[name].ber < tallies["training"].ber


def test_a_configuration_that_names_its_streams_gets_no_shadows():
    assert demo_of({"streams": [{"id": "demo"}]}).shadows == ()


@pytest.mark.parametrize("former_shadows", [[], ["training"]], ids=["make run", "compose"])
def test_changes_stored_under_a_former_default_are_kept_until_the_user_edits_the_stream(tmp_path, former_shadows):
    former = StreamSettings.parse({"id": "demo", "shadows": former_shadows})
    changed = former.replace(estimator="iterative-ml", pace=0.5)
    path = tmp_path / "state.json"
    state_file.save(path, state_file.State(configured=(former,), streams=(changed,)))
    settings = {"receiver": {"state_file": str(path)}}
    for _ in range(2):
        assert demo_of(settings) == changed
    assert demo_of({**settings, "streams": [{"id": "demo", "pace": 0.2}]}).pace == 0.2
