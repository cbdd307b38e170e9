import pickle

import pytest

import dfchoice as dc


def test_equal_assortments_merge():
    data = dc.ChoiceData.from_arrays([[1, 0], [1, 1], [1, 0]], [[1, 2, 0], [0, 0, 0], [1, 0, 0]])
    assert (data.products, data.counts.tolist()) == ((1, 2), [[2, 2, 0]])
    assert pickle.loads(pickle.dumps(data)) == data
    with pytest.raises(dc.InputError, match="row 0: 2 is chosen but not offered"):
        dc.ChoiceData.from_arrays([[1, 0]], [[0, 0, 1]])


@pytest.mark.parametrize("by", ["assortment", "transaction"])
def test_splits_cover_the_data_once(by):
    data, _ = dc.example()
    pairs = dc.split(data, 4, by=by)
    assert (sum(test.counts.sum(axis=0) for _, test in pairs) == data.counts.sum(axis=0)).all()
    for train, test in pairs:
        assert train.counts.sum() + test.counts.sum() == data.counts.sum()
        shared = {*map(bytes, train.offered)} & {*map(bytes, test.offered)}
        assert bool(shared) == (by == "transaction")
