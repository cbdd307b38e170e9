import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import all_assortments

FOREST, LOGIT, HALO = (dc.ground_truth(x, 5) for x in ("forest", "latent-class", "halo"))


def test_a_blend_of_blends_is_the_weighted_mean():
    blend = dc.Blend([dc.Blend([FOREST, LOGIT], [0.5, 0.5]), HALO], [0.4, 0.6])
    assert blend == dc.Blend([FOREST, LOGIT, HALO], [0.2, 0.2, 0.6])
    forest, logit, halo = (x.predict(all_assortments(5)) for x in (FOREST, LOGIT, HALO))
    np.testing.assert_allclose(
        blend.predict(all_assortments(5)), 0.2 * forest + 0.2 * logit + 0.6 * halo
    )
    dc.testing.check_model(blend)


def test_it_says_what_it_is_made_of():
    named = [x.with_metadata({"about": "like <b>\x1b"}) for x in (FOREST, LOGIT)]
    blend = dc.Blend([HALO, *named], [0.3, 0.3, 0.4])
    assert str(blend).splitlines()[2:4] == [
        "   70.0%  like <b>\\x1b",
        "   30.0%  HaloMNL(5 products)",
    ]
    assert "<td>70%</td><td>like &lt;b&gt;" in dc.to_html(blend)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([FOREST, dc.ground_truth("halo", 4)], "same products"),
        ([FOREST, "mnl"], "must be a ChoiceModel"),
        (FOREST, "list of models"),
        ([FOREST], "shape"),
    ],
)
def test_bad_members_are_named(members, message):
    with pytest.raises(dc.InputError, match=message):
        dc.Blend(members, [0.5, 0.5])


def test_it_is_proven_only_where_all_members_have_a_formulation():
    forest, logit, halo = (dc.ground_truth(x, 22) for x in ("forest", "latent-class", "halo"))
    revenues = np.random.default_rng(0).uniform(1, 9, 22)
    rules = [dc.MaxSize(3)]
    offered = np.eye(23, 22, dtype=bool)[np.indices((23, 23, 23)).reshape(3, -1)].any(axis=0)
    for other, status in ((logit, "optimal"), (halo, "converged")):
        blend = dc.Blend([forest, other], [0.5, 0.5])
        best = dc.optimize(blend, revenues, rules)
        assert best.revenue == pytest.approx((blend.predict(offered)[:, 1:] @ revenues).max())
        assert best.status == status
    with pytest.raises(dc.InputError, match="a HaloMNL in the Blend has no SCIP formulation"):
        dc.optimize(blend, revenues, method="mip")
