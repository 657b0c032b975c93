import json

import pytest

from pepspan_engine.runtime.errors import InputError
from pepspan_engine.scoring.model import model_to_json, parse_model, shipped_model
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_engine.spectra.batch import Resolution


@pytest.mark.parametrize("name", SHIPPED_MODELS)
def test_shipped_models_survive_a_round_trip(name):
    text = model_to_json(shipped_model(name))
    assert model_to_json(parse_model(text, name)) == text
    main_ions = [ion.name for ion in shipped_model(name).ion_types[:2]]
    assert main_ions == (["z", "c"] if name == "etd" else ["y", "b"])


def test_another_resolution_changes_the_mass_errors_only():
    hcd, trap = map(shipped_model, ("hcd", "trap"))
    mixed = hcd.at_resolution(Resolution.LOW)
    assert mixed.ion_types == hcd.ion_types
    assert mixed.accuracy.crowding.tolist() == trap.accuracy.crowding.tolist()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade pepspan"),
        ({"format": "other"}, "is not a model"),
        ({"ion_types": []}, "by_mass.hazard is damaged"),
        ({"accuracy": {}}, "'error_density' is missing"),
    ],
)
def test_damaged_models_are_refused(change, cause):
    parts = json.loads(model_to_json(shipped_model("hcd"))) | change
    with pytest.raises(InputError, match=cause):
        parse_model(json.dumps(parts), "mine.json")
