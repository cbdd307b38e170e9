"""The plain conditional logit against xlogit's."""

import numpy as np
import pytest
from xlogit import MultinomialLogit

import dfchoice as dc
from tests.estimation.features.truths import Shoppers
from tests.models.test_features import remade

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


@pytest.mark.parametrize("constants", [True, False])
@pytest.mark.parametrize("walks_away", [True, False])
def test_coefficients_errors_and_predictions_agree_with_xlogit(walks_away, constants):
    cases = Shoppers("none", 4, walks_away=walks_away).draw(300)
    packs = np.random.default_rng(0).choice(["box", "can", "jar"], (1500, 4), p=[0.5, 0.3, 0.2])
    incomes = cases.features["income"] / 10
    cases = remade(cases, features=cases.features | {"income": incomes, "pack": packs})
    columns = {"price": cases.prices, "display": cases.features["display"]}
    columns |= {f"pack={level}": packs == level for level in ("can", "jar")}
    for j in range(not walks_away, 4):
        own = np.tile(np.arange(4) == j, (1500, 1))
        columns[f"income: p{j}"] = own * incomes[:, None]
        columns |= {f"constant: p{j}": own} if constants else {}
    table = np.pad(np.nan_to_num(np.dstack(list(columns.values()))), ((0, 0), (1, 0), (0, 0)))
    is_open = np.column_stack([np.full(1500, walks_away), cases.offered])
    theirs = MultinomialLogit()
    theirs.fit(
        table.reshape(7500, -1),
        cases.counts.ravel(),
        list(columns),
        alts=np.tile(np.arange(5), 1500),
        ids=np.arange(1500).repeat(5),
        avail=is_open.ravel().astype(float),
        num_hess=True,
        verbose=0,
    )
    result = dc.fit(cases, "mnl", constants=constants)
    ours = {each.name: each for each in result.coefficients}
    assert ours.keys() == columns.keys()
    for name, value, error in zip(theirs.coeff_names, theirs.coeff_, theirs.stderr, strict=True):
        assert ours[name].value == pytest.approx(value, abs=0.01 * error)
        assert ours[name].standard_error == pytest.approx(error, rel=0.02)
    assert result.status == "converged"
    assert dc.log_likelihood(result.model, cases) == pytest.approx(theirs.loglikelihood, abs=1e-3)
    worth = -ours["display"].value / ours["price"].value
    assert result.worth[0].value == pytest.approx(worth)


def test_a_fixed_trait_of_the_products_needs_a_logit_without_constants():
    cases = Shoppers("none", 4).draw(100)
    cases = remade(cases, features={"size": np.tile([1, 2, 4, 3], (500, 1))})
    with pytest.warns(dc.DFChoiceWarning, match="no coefficient for 'size'") as caught:
        assert not dc.fit(cases, "mnl").worth
    result = dc.fit(cases, "mnl", **caught[0].message.hints[0])
    assert [each.name for each in result.coefficients] == ["price", "size"]


def test_a_product_that_is_never_chosen_has_no_finite_constant():
    cases = Shoppers("none", 4).draw(100)
    with pytest.warns(dc.DFChoiceWarning, match="no limit to the coefficient of 'constant: p3'"):
        result = dc.fit(cases[cases.counts[:, 4] == 0], "mnl")
    assert result.model.probabilities(["p3"])["p3"] < 1e-5
