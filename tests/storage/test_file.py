import errno
import hashlib
import os
import subprocess
import sys

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dfchoice as dc
from tests.oracles import all_assortments

FOREST = dc.ground_truth("forest", 4, n_trees=2, depth=3)


def sealed(content):
    return content[:-32] + hashlib.sha256(content[:-32]).digest()


def edited(**changes):
    return sealed(msgpack.packb(msgpack.unpackb(dc.dumps(FOREST)) | changes))


def forest_file(nodes, weights, shape=None):
    def field(values, dtype):
        return {
            "data": np.array(values, dtype).tobytes(),
            "dtype": dtype,
            "shape": shape or [len(values)],
        }

    return edited(payload={"nodes": field(nodes, "int32"), "weights": field(weights, "float64")})


def test_a_saved_model_predicts_identically(any_model, tmp_path):
    dc.save(any_model.with_metadata({"b": 1, "a": [None]}), tmp_path / "m")
    loaded, offered = dc.load(tmp_path / "m"), all_assortments(5)
    assert loaded == any_model
    assert (loaded.predict(offered) == any_model.predict(offered)).all()
    assert dc.dumps(any_model.with_metadata({"a": [None], "b": 1})) == dc.dumps(loaded)


def test_labels_keep_their_types():
    model = dc.MNL([np.int64(1), "2", np.str_("x"), 2**63], [0, -0.0, 0, 0])
    assert dc.loads(dc.dumps(model)).products == (1, "2", "x", 2**63)
    assert dc.dumps(model) == dc.dumps(dc.MNL(model.products, [0, 0, 0, 0]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"assortment,choice\n", "not a dfchoice"),
        (msgpack.packb({"format": "other"}), "not a dfchoice"),
        (dc.dumps(FOREST) + b"x", "altered"),
        (edited(version=2), "newer format version 2"),
        (edited(kind="os.system"), "'os.system', which is not installed"),
        (edited(products=[1, 1, 2, 3]), "inconsistent"),
        (edited(payload={}), "lacks 'nodes'"),
        (edited(metadata={"x": msgpack.Timestamp(0)}), "limit"),
        (forest_file([9, -9, 0], [1]), "beyond"),
        (forest_file([-(2**31)], [1]), "beyond"),
        (forest_file([1, -1], [1]), "incomplete"),
        (forest_file([1, 1, 0, 0, 0], [1]), "Requirement 3"),
        (forest_file([0], [np.nan]), "nan"),
        (forest_file([0, 0], [1]), "shape"),
        (forest_file([0], [1], shape=[2**30, 2**30]), "claims"),
        (dc.dumps(FOREST)[:17] + b"\xa1x" + b"\x91" * 100_000, "nests"),
        (dc.dumps(FOREST)[:17] + b"\xa1x" + b"\xdd\x7f\xff\xff\xff" * 20, "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_says_what_is_wrong(content, message):
    with pytest.raises(dc.ModelFileError, match=message):
        dc.loads(content)


def test_every_truncation_and_every_changed_byte_is_refused():
    content = dc.dumps(FOREST)
    for cut in range(len(content)):
        with pytest.raises(dc.ModelFileError, match="truncated"):
            dc.loads(content[:cut])
        with pytest.raises(dc.ModelFileError):
            dc.loads(content[:cut] + bytes([content[cut] ^ 1]) + content[cut + 1 :])


@settings(derandomize=True, max_examples=400, deadline=None)
@given(
    st.sampled_from(["forest", "ranking", "halo"]),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=3),
)
def test_resealed_damage_gives_an_error_or_a_valid_model(family, edits):
    content = bytearray(dc.dumps(dc.ground_truth(family, 3, n_trees=2)))
    for place, value in edits:
        content[place % len(content)] = value
    try:
        model = dc.loads(sealed(bytes(content)))
    except dc.ModelFileError:
        return
    np.testing.assert_allclose(model.predict(all_assortments(3)).sum(axis=1), 1)


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    dc.save(FOREST, tmp_path / "m")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dc.ModelFileError, match="No space"):
        dc.save(dc.MNL(["a"], [0]), tmp_path / "m")
    assert dc.load(tmp_path / "m") == FOREST
    assert os.listdir(tmp_path) == ["m"]


def test_what_could_not_be_loaded_is_not_saved():
    class Biased(dc.MNL):
        pass

    with pytest.raises(dc.ModelFileError, match="Biased"):
        dc.dumps(Biased(["a"], [0]))
    with pytest.raises(dc.ModelFileError, match="set cannot be stored"):
        dc.dumps(FOREST.with_metadata({"x": {1}}))


def test_serving_imports_no_solver(tmp_path):
    dc.save(FOREST, tmp_path / "m")
    script = (
        "import sys, dfchoice as dc; dc.load('m').predict([[1]] * 300);"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    loaded = set(run.stdout.split())
    assert "msgpack" in loaded
    assert not loaded & {"scipy", "pyscipopt", "click", "rich", "narwhals", "threadpoolctl"}
