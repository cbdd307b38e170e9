import base64
import json
import subprocess
import sys

import jsonschema
import msgpack
import numpy as np
import pytest

import dfchoice as dc
from tests.storage import reference_reader
from tests.storage.test_format import V1, as_json, sealed

CONTENT = (V1 / "blend.msgpack").read_bytes()


def test_the_golden_file_opens_predicts_and_saves_unchanged():
    expected = json.loads((V1 / "blend.expected.json").read_text(encoding="utf-8"))
    model = dc.loads(CONTENT)
    kind, products, fields = reference_reader.read(CONTENT)
    assert list(model.products) == products == expected["products"]
    for case in expected["cases"]:
        shares = pytest.approx(case["probabilities"], abs=1e-12)
        assert model.predict([case["offered"]])[0].tolist() == shares
        assert reference_reader.predict(kind, fields, case["offered"]) == shares
    assert dc.dumps(model) == CONTENT


def test_a_blend_and_its_members_follow_both_schemas():
    common, own = (json.loads((V1 / f"{x}.schema.json").read_text()) for x in ("model", "blend"))
    blend = as_json(CONTENT)
    for document in (
        blend,
        *(as_json(base64.b64decode(x)) for x in blend["payload"]["members"][:2]),
    ):
        jsonschema.validate(document, common)
        jsonschema.validate(document, own)
        for name in document["payload"]:
            with pytest.raises(jsonschema.ValidationError):
                jsonschema.validate(document | {"payload": document["payload"] | {name: 1}}, own)


def changed(content, name, value):
    document = msgpack.unpackb(content)
    if isinstance(value, np.ndarray):
        value = {"data": value.tobytes(), "dtype": value.dtype.name, "shape": list(value.shape)}
    document["payload"][name] = value
    return sealed(list(document.items())[:-1])


@pytest.mark.parametrize(
    ("member", "name", "value", "message"),
    [
        (None, "members", [CONTENT] * 3, "another blend"),
        (None, "members", [dc.dumps(dc.MNL([1], [0]))] * 3, "other products"),
        (None, "members", [], "at least one member"),
        (None, "members", "abc", "must be a list"),
        (None, "weights", np.ones(3), "sum to 1"),
        (0, "tastes", np.full((2, 4), 21.0), "tastes must lie"),
        (0, "gates", np.zeros((2, 3)), "gates has shape"),
        (1, "parents", np.array([0, 0, 0, 4, 2], np.int32), "earlier level"),
        (1, "answers", np.array([0, 1, 0, 3, 6], np.int32), "answers must be at least 0"),
        (1, "bought", np.array([2, 1, 0], np.int32), "must not fall"),
        (1, "level_starts", np.array([1, 3], np.int32), "level_starts must run"),
        (1, "flows", np.array([0.5, -0.1, 0.2]), "flows must lie"),
        (1, "states", np.zeros(3), "must be 3 integers"),
    ],
)
def test_an_inconsistent_file_is_refused(member, name, value, message):
    members = msgpack.unpackb(CONTENT)["payload"]["members"]
    with pytest.raises(dc.ModelFileError, match=message):
        dc.loads(changed(CONTENT if member is None else members[member], name, value))


def test_any_flows_that_load_are_a_choice_model():
    states = msgpack.unpackb(CONTENT)["payload"]["members"][1]
    everywhere = changed(changed(states, "flows", np.ones(3)), "states", np.zeros(3, np.int32))
    dc.testing.check_model(dc.loads(everywhere))


def test_serving_a_blend_imports_no_scipy_and_no_solver():
    code = (
        f"import sys, dfchoice as dc; str(dc.load({str(V1 / 'blend.msgpack')!r}))\n"
        "assert not {'scipy', 'pyscipopt', 'narwhals'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
