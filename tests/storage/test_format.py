import base64
import hashlib
import json
from pathlib import Path

import jsonschema
import msgpack
import numpy as np
import pytest

import dfchoice as dc
from dfchoice.models.demand import market_of
from tests.oracles import all_assortments
from tests.storage import reference_reader

V1 = Path(__file__).parents[2] / "schemas" / "v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())
OF_ATTRIBUTES = json.loads((V1 / "attribute.expected.json").read_text())
EXPECTED["attribute.msgpack"] = OF_ATTRIBUTES["attribute.msgpack"]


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


@pytest.mark.parametrize("in_a_blend", [False, True])
def test_an_attribute_base_takes_the_stores_tastes(in_a_blend):
    content = (V1 / "attribute-demand.msgpack").read_bytes()
    model = dc.loads(content)
    assert dc.dumps(model) == content
    if in_a_blend:
        model = dc.DemandModel(dc.Blend([model.base], [1]), market_of(model))
    fields = reference_reader.read(dc.dumps(model))[2]
    for case in OF_ATTRIBUTES["attribute-demand.msgpack"]["cases"]:
        shares = pytest.approx(case["probabilities"], abs=1e-12)
        assert model.at(case["store"]).predict([case["offered"]])[0].tolist() == shares
        setting = case["store"], fields["at_prices"], fields["at_promotions"]
        assert reference_reader.predict_demand(fields, case["offered"], *setting) == shares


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
    if isinstance(any_model, dc.AttributeModel):
        schema = json.loads((V1 / "attribute.schema.json").read_text())
        jsonschema.validate(document, schema)
    document["payload"].popitem()
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, schema)


def sealed(pairs):
    """A file from its top-level pairs, which may repeat a key."""
    body = msgpack.Packer().pack_map_pairs([*pairs, ("checksum", bytes(32))])[:-32]
    return body + hashlib.sha256(body).digest()


def pairs_of(model):
    return list(msgpack.unpackb(dc.dumps(model)).items())[:-1]


def test_labels_are_as_the_readme_says():
    labels = (2**64 - 1, -(2**63), 2**53 + 1, "cafe\u0301", 7, "007")
    model = dc.loads(dc.dumps(dc.MNL(labels, np.zeros(6))))
    assert model.products == labels
    assert model.probabilities(["caf\xe9", "7"]) == dict.fromkeys((None, "cafe\u0301", 7), 1 / 3)
    twins = dict(pairs_of(dc.MNL([1, 2], [0, 0]))) | {"products": ["cafe\u0301", "caf\xe9"]}
    with pytest.raises(dc.ModelFileError, match="must differ"):
        dc.loads(sealed(twins.items()))


def test_metadata_holds_what_the_readme_says():
    notes = {"__proto__": {"\U0001f600": 1, "\uffff": 2}, "b": b"\xff", "x": [np.nan, -np.inf]}
    content = dc.dumps(dc.MNL([1], [0]).with_metadata(notes))
    np.testing.assert_equal(dc.loads(content).metadata, notes)
    assert list(msgpack.unpackb(content)["metadata"]["__proto__"]) == ["\uffff", "\U0001f600"]


def test_order_duplicates_and_unknown_fields_are_as_the_readme_says():
    first, *others = pairs_of(dc.MNL(["a"], [1]))
    again = [("products", ["b"]), ("payload", dict(others)["payload"] | {"later": 1})]
    assert dc.loads(sealed([first, *reversed(others), *again])) == dc.MNL(["b"], [1])


def test_weights_and_empty_rankings_are_as_the_readme_says():
    document = dict(pairs_of(dc.RankingModel(["a"], [[], ["a"]], [0.25, 0.75])))

    def scaled(factor):
        document["payload"]["weights"]["data"] = (np.array([0.25, 0.75]) * factor).tobytes()
        return dc.loads(sealed(document.items()))

    assert scaled(1 + 9e-7).predict([["a"]])[0] == pytest.approx([0.25, 0.75], abs=1e-15)
    with pytest.raises(dc.ModelFileError, match="sum to 1"):
        scaled(1 + 2e-6)
