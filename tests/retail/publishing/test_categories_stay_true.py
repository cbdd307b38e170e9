"""A run over categories drops no input silently, and leaves nothing stale."""

import contextlib

import pandas as pd
import pytest

import dfchoice as dc
from tests.retail.logs.shop import weekly

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

LINES = weekly(stores=1, weeks=10).assign(
    aisle=lambda x: (x.cost > 0.5).map({True: "a", False: "b"})
)


def run(lines, folder, **options):
    return dc.plan_categories(lines, "aisle", folder, workers=1, **options)


@pytest.mark.parametrize(
    "options",
    [{"constraints": [dc.MustOffer(["typo"])]}, {"sizes": {"typo": 2}}, {"costs": {"typo": 1}}],
)
def test_an_unknown_label_is_named_although_a_category_failed(options, tmp_path):
    lines = LINES.assign(quantity=LINES.quantity.astype(str).mask(LINES.aisle == "b", "many"))
    with pytest.warns(dc.DFChoiceWarning, match="'typo'"):
        run(lines, tmp_path, **options)


def test_the_list_does_not_replace_an_input(tmp_path):
    path = tmp_path / "categories.csv"
    LINES.to_csv(path)
    before = path.read_bytes()
    with path.open() as file:
        for source, reading in ([path], {}), (file, {}), (LINES, {"stock": str(path)}):
            with pytest.raises(dc.InputError, match="is an input"):
                run(source, tmp_path, reading=reading)
    assert path.read_bytes() == before


def test_a_resumed_plan_has_the_warnings_of_the_new_export(tmp_path):
    run(LINES, tmp_path)
    plans = run(pd.concat([LINES, LINES[LINES.aisle == "a"][:1].assign(product="")]), tmp_path)
    assert any("product is empty" in text for text in plans["a"].warnings)


def test_the_list_is_true_after_an_interrupt(tmp_path):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    run(LINES, tmp_path)
    with contextlib.suppress(KeyboardInterrupt):
        run(LINES, tmp_path, constraints=[dc.MaxSize(1)], progress=interrupt)
    done, waiting = pd.read_csv(tmp_path / "categories.csv").sort_values("gain").itertuples()
    assert done.gain == pytest.approx(dc.load_plan(tmp_path / done.folder).gain)
    assert waiting.error == "not planned yet"
