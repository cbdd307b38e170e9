import base64
import json
from pathlib import Path

import jsonschema
import msgpack
import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import all_assortments
from tests.storage import reference_reader

V1 = Path(__file__).parents[2] / "schemas" / "v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_golden_files_open_predict_and_save_unchanged(name):
    model, content = dc.load(V1 / name), (V1 / name).read_bytes()
    kind, products, fields = reference_reader.read(content)
    assert list(model.products) == products == EXPECTED[name]["products"]
    for case in EXPECTED[name]["cases"]:
        expected = pytest.approx(case["probabilities"], abs=1e-12)
        assert model.predict([case["offered"]])[0].tolist() == expected
        assert reference_reader.predict(kind, fields, case["offered"]) == expected
    assert dc.dumps(model) == content


def test_an_independent_reader_predicts_the_same(any_model):
    kind, _, fields = reference_reader.read(dc.dumps(any_model))
    offered = all_assortments(5)
    found = [reference_reader.predict(kind, fields, row) for row in offered.tolist()]
    np.testing.assert_allclose(found, any_model.predict(offered), atol=1e-12)


def test_files_follow_the_schema(any_model):
    schema = json.loads((V1 / "model.schema.json").read_text())
    text = json.dumps(
        msgpack.unpackb(dc.dumps(any_model)), default=lambda b: base64.b64encode(b).decode()
    )
    document = json.loads(text)
    jsonschema.validate(document, schema)
    document["payload"].popitem()
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, schema)
