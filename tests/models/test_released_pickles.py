"""Models that a release pickled still work. Never rewrite a file in pickles/.

Each file is named after its release. It holds that release's golden models, each with some
assortments and with what the release predicted for them.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import dfchoice as dc


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("release", ["d8c3ba3", "9f5e2e3", "29b6385"])
def test_a_pickled_model_predicts_saves_and_is_optimized(release):
    entries = pickle.loads((Path(__file__).parent / "pickles" / f"{release}.pickle").read_bytes())
    assert {"forest", "ranking", "mnl", "latent-class", "halo"} <= set(entries)
    for model, offered, predicted in entries.values():
        np.testing.assert_allclose(model.predict(offered), predicted, atol=1e-12)
        saved = dc.loads(dc.dumps(model))
        assert saved == model
        revenues = np.arange(len(model.products)) + 1
        best, of_saved = (dc.optimize(each, revenues) for each in (model, saved))
        assert (best.status, best.revenue) == ("optimal", pytest.approx(of_saved.revenue))
        for store in getattr(model, "stores", ()):
            np.testing.assert_allclose(
                model.at(store).predict(offered), saved.at(store).predict(offered)
            )
