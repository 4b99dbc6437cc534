import json
from importlib.resources import files
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from dag2est.errors import SpecError
from dag2est.study import json_schema, load_spec, spec_from_dict, spec_to_dict
from dag2est.study.keys import STUDY
from dag2est.study.place import Place
from dag2est.study.spec import Origin

VALIDATOR = Draft7Validator(json_schema())
FULL = spec_to_dict(load_spec(Path(__file__).parent / "frozen/0.1.yaml"))
VALUES = [None, True, 1, 2.5, "", "main", "A", [], ["A"], [1, 2], [["A", "B"]], [None], {}, {"A": "A"}, {"A": None}]
VALUES += [{"A": value} for value in ([], [1, 2], {"hides": "all"}, {"method": "ipw"}, {"A": 1}, "categorical")]
VALUES += [{key: value} for key in ("outcome", "propensity", "family") for value in ("main", "A", ["A"], {"A": 1})]


def passes(check, *arguments):
    try:
        check(*arguments)
    except SpecError:
        return False
    return True


def test_the_shipped_schema_is_current():
    """To renew it, write `json.dumps(json_schema(), indent=2)` to the file."""
    Draft7Validator.check_schema(json_schema())
    assert json.loads((files("dag2est.study") / "study.schema.json").read_text()) == json_schema()


@pytest.mark.parametrize("key", [*(key for key in STUDY.keys if key != "graph"), "unknown"])
def test_schema_and_validation_agree_on_shapes(key):
    for value in VALUES:
        study = {**FULL, key: value}
        assert VALIDATOR.is_valid(study) == passes(STUDY.read, study, Place(Origin())), value


@pytest.mark.parametrize(
    "study, valid",
    [
        (FULL, True),
        ({"graph": "dag { A [exposure] Y [outcome] }"}, True),
        ({**FULL, "graph": "dag { A }"}, False),
        ({"edges": ["A -> Y"], "treatment": "A"}, False),
        ({"treatment": "A", "outcome": "Y"}, False),
        ([], False),
    ],
)
def test_schema_and_validation_agree_on_studies(study, valid):
    assert VALIDATOR.is_valid(study) == passes(spec_from_dict, study) == valid
