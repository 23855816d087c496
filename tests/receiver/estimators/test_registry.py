from importlib import metadata

import pytest

from blindlink import Estimator, InputError, Receiver, Waveform
from blindlink.simulation.sweep import labelled
from receiver.estimators import registry
from receiver.estimators.registry import as_choices, estimators, resolve
from tests.support.signals import link_samples, receive_all, tuned

WAVEFORM = Waveform.parse("hiperlan2")
Training = estimators()["training"]


class Named(Training):
    name = "own-name"


class Inheriting(Training):
    pass


class Nameless(Estimator):
    def process(self, burst):
        return None


@pytest.fixture
def install(monkeypatch):
    def with_entry_points(**kinds):
        entries = [metadata.EntryPoint(name, kind.__name__, "blindlink.estimators") for name, kind in kinds.items()]
        monkeypatch.setattr(metadata.EntryPoint, "load", lambda entry: kinds[entry.name])
        monkeypatch.setattr(registry.metadata, "entry_points", lambda group: entries)
        estimators.cache_clear()

    yield with_entry_points
    estimators.cache_clear()


@pytest.mark.parametrize("choice", ["training", Named, {"name": "training"}, resolve("training", WAVEFORM)])
def test_one_choice_or_several_become_a_list(choice):
    assert as_choices(choice) == [choice]
    assert as_choices((choice, "subspace")) == as_choices(iter([choice, "subspace"])) == [choice, "subspace"]


@pytest.mark.parametrize("value", [3, b"training", WAVEFORM])
def test_what_is_no_choice_is_refused(value):
    with pytest.raises(InputError, match="an estimator is a name"):
        as_choices(value)


def test_an_estimator_is_chosen_and_labelled_by_either_name(install):
    install(mine=Named)
    receiver = Receiver(WAVEFORM, "mine", shadows=["own-name"])
    receptions = receive_all(receiver, link_samples(WAVEFORM, 1))
    assert [(each.estimator, each.locked) for each in receptions] == [("mine", True), ("own-name", True)]


def test_a_sweep_tells_an_entry_points_parameters_apart(install):
    install(mine=Named)
    recipes = [resolve(tuned("mine", taps=taps), WAVEFORM) for taps in (3, 5)]
    assert [recipe.name for recipe in labelled(recipes)] == ["mine:taps=3", "mine:taps=5"]


@pytest.mark.parametrize("kind", [Inheriting, Nameless])
def test_an_entry_point_names_a_class_with_no_name_of_its_own(install, kind):
    install(mine=kind)
    recipe = resolve("mine", WAVEFORM)
    assert (recipe.kind, recipe.name) == (kind, "mine")
    assert estimators()["training"] is Training


@pytest.mark.parametrize("taken", ["training", "known-channel", "own-name"])
def test_an_entry_point_takes_no_name_that_is_in_use(install, caplog, taken):
    install(**{taken: Nameless, "mine": Named})
    assert Nameless not in estimators().values()
    assert f"{taken!r}, which is taken" in caplog.text


def test_a_broken_entry_point_leaves_the_others(install, caplog):
    install(broken=dict, mine=Named)
    assert "broken" not in estimators()
    assert estimators()["mine"] is Named
    assert "left out the estimator dict" in caplog.text
