import json
import pickle
import subprocess
import sys

import jsonschema
import msgpack
import numpy as np
import pytest

import dfchoice as dc
from tests.models.feature_models import random_model
from tests.oracles import all_assortments
from tests.storage import reference_features, reference_reader
from tests.storage.test_format import V1, as_json, sealed

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
EXPECTED = json.loads((V1 / "features.expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_golden_files_open_predict_and_save_unchanged(name):
    content = (V1 / name).read_bytes()
    model = dc.loads(content)
    _, products, fields = reference_reader.read(content)
    assert list(model.products) == products == EXPECTED[name]["products"]
    for case in EXPECTED[name]["cases"]:
        expected = pytest.approx(case["probabilities"], abs=1e-12)
        assert model.predict([case["offered"]])[0].tolist() == expected
        assert reference_features.predict(fields, case["offered"]) == expected
    assert dc.dumps(model) == content

    history = EXPECTED[name]["history"]
    cases = dc.Cases(
        products,
        [case["offered"] for case in history],
        np.eye(4)[[case["choice"] for case in history]],
        prices=[case["prices"] for case in history],
        features={x: [case["features"][x] for case in history] for x in fields["features"]},
        customers=["one"] * len(history),
    )
    expected = [case["probabilities"] for case in history]
    model = model.at(history=cases[:0])
    np.testing.assert_allclose(model.predict(cases, history=True), expected, atol=1e-12)
    found = list(reference_features.predict_history(fields, history))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_an_independent_reader_predicts_the_same_at_any_setting(seed):
    model, cases = random_model(seed, walks_away=seed % 2 == 0, trees=seed < 3, boosts=seed > 0)
    features = {"income": 50 + 25 * seed, "region": "east", "time": {"p0": None, "p1": 1}}
    model = model.at({"p0": 0.1, "p3": 20}, features, cases.of_customer(1))
    fields = reference_reader.read(dc.dumps(model))[2]
    offered = all_assortments(4)
    found = [reference_features.predict(fields, row) for row in offered.tolist()]
    np.testing.assert_allclose(found, model.predict(offered), atol=1e-12)
    assert dc.loads(dc.dumps(model)) == model == pickle.loads(pickle.dumps(model))
    assert model != model.at({"p0": 0.2})


def test_files_follow_both_schemas_and_a_damaged_field_is_refused():
    content = (V1 / "features.msgpack").read_bytes()
    document = as_json(content)
    common, own = (json.loads((V1 / f"{x}.schema.json").read_text()) for x in ("model", "features"))
    jsonschema.validate(document, common)
    jsonschema.validate(document, own)
    raw = msgpack.unpackb(content)
    del raw["checksum"]
    for name in document["payload"]:
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(document | {"payload": document["payload"] | {name: 0.5}}, own)
        lacking = {key: value for key, value in raw["payload"].items() if key != name}
        for broken in (lacking, lacking | {name: 0.5}, lacking | {name: [[]]}):
            with pytest.raises(dc.ModelFileError):
                dc.loads(sealed((raw | {"payload": broken}).items()))


def test_serving_imports_no_scipy_and_no_solver():
    code = f"""
import sys
import dfchoice as dc
model = dc.load({str(V1 / "features.msgpack")!r})
features = {{"time": [[25, 36, 49]], "region": ["north"], "pack": ["can"], "income": [50]}}
cases = dc.Cases(model.products, [[1, 1, 1]], [[0, 1, 0, 0]], prices=[[2, 3, 4]], features=features)
model.at({{7: 3}}, {{"income": 45}}, cases).probabilities([7])
model.predict(cases)
assert not {{"scipy", "pyscipopt", "narwhals", "threadpoolctl"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
