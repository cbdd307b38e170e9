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


def as_json(content):
    text = json.dumps(msgpack.unpackb(content), default=lambda b: base64.b64encode(b).decode())
    return json.loads(text)


def test_the_golden_demand_file_opens_predicts_and_saves_unchanged():
    content = (V1 / "demand.msgpack").read_bytes()
    expected = json.loads((V1 / "demand.expected.json").read_text())
    model = dc.loads(content)
    _, products, fields = reference_reader.read(content)
    assert list(model.products) == products == expected["products"]
    assert (model.store, model.prices) == (None, {"café": 2.0, 7: 1.25})
    for case in expected["cases"]:
        prices = {p: x for p, x in zip(products, case["prices"], strict=True) if x is not None}
        promotions = dict(zip(fields["promotions"], case["promotions"], strict=True))
        there = model.at(case["store"], prices, promotions)
        shares = pytest.approx(case["probabilities"], abs=1e-12)
        assert there.predict([case["offered"]])[0].tolist() == shares
        assert there.customers == case["customers"]

        # The reference reader takes the setting from the file of the model at that setting.
        saved = reference_reader.read(dc.dumps(there))[2]
        setting = saved["at_store"], saved["at_prices"], saved["at_promotions"]
        assert reference_reader.predict_demand(saved, case["offered"], *setting) == shares
    assert dc.dumps(model) == content


def test_demand_files_follow_both_schemas():
    document = as_json((V1 / "demand.msgpack").read_bytes())
    common, own = (json.loads((V1 / f"{x}.schema.json").read_text()) for x in ("model", "demand"))
    jsonschema.validate(document, common)
    jsonschema.validate(document, own)
    jsonschema.validate(as_json(base64.b64decode(document["payload"]["base"])), common)
    for name in document["payload"]:
        payload = {key: value for key, value in document["payload"].items() if key != name}
        for broken in (payload, payload | {name: 0.5}):
            with pytest.raises(jsonschema.ValidationError):
                jsonschema.validate(document | {"payload": broken}, own)


def test_files_follow_the_schema(any_model):
    schema = json.loads((V1 / "model.schema.json").read_text())
    document = as_json(dc.dumps(any_model))
    jsonschema.validate(document, schema)
    document["payload"].popitem()
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, schema)
