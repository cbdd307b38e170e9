import json

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.cli.running import run, table
from tests.estimation.features.truths import Shoppers

FLAGS = "--price price --features display,income --customer customer"
pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("features")
    cases = Shoppers("none", 4).draw(150)
    dc.write_choices(cases, path / "cases.csv")
    printed = run(f"fit {path}/cases.csv {FLAGS} --option n_classes=4 -o {path}/m.msgpack").output
    assert "Elasticities" in printed and "Features of the customer: 'income'" in printed
    return path, cases, dc.load(path / "m.msgpack")


def test_fit_gives_the_model_of_python(folder):
    path, cases, model = folder
    np.testing.assert_allclose(
        model.predict(cases), dc.fit(cases, n_classes=4).model.predict(cases)
    )
    line = f"fit {path}/cases.csv --column price=price --method mnl -o {path}/logit.msgpack --json"
    assert json.loads(run(line).stdout)["coefficients"][4]["name"] == "price"


@pytest.mark.parametrize("flag", ["", "--given-earlier"])
def test_predict_takes_a_table_of_cases(folder, flag):
    path, cases, model = folder
    run(f"predict {path}/m.msgpack {path}/cases.csv {flag} -o {path}/out.csv")
    expected = model.predict(cases, history=bool(flag))
    written = pd.read_csv(path / "out.csv")
    assert list(written) == ["case", "customer", "choice", "probability"]
    np.testing.assert_allclose(written.probability, expected[expected > 0])


def test_cases_to_predict_need_no_choice_and_no_customer(folder):
    path, _, model = folder
    (path / "new.csv").write_text("case,product,price,display,income\nx,p1,3,1,45\nx,p2,3.5,0,45\n")
    (found,) = json.loads(run(f"predict {path}/m.msgpack --cases {path}/new.csv --json").stdout)
    here = model.at({"p1": 3, "p2": 3.5}, {"income": 45, "display": {"p1": 1, "p2": 0}})
    assert found["probabilities"]["p1"] == pytest.approx(here.probabilities(["p1", "p2"])["p1"])


def test_optimize_takes_a_setting_a_history_and_price_steps(folder):
    path, cases, model = folder
    (path / "costs.csv").write_text("product,cost\np0,1\np1,1\np2,1\np3,1\n")
    setting = (
        f"--feature income=60 --feature display:p1=yes --history {path}/cases.csv --customer 7"
    )
    line = f"optimize {path}/m.msgpack {setting} --costs {path}/costs.csv --max-size 2"
    here = model.at(features={"income": 60, "display": {"p1": 1}}, history=cases.of_customer(7))
    margins = {label: price - 1 for label, price in here.prices.items()}
    best = dc.optimize(here, margins, [dc.MaxSize(2)])
    assert json.loads(run(f"{line} --json").stdout)["revenue"] == pytest.approx(best.revenue)
    (rows,) = table(run(f"{line} --price-steps -20,0,20").stdout, "product")
    assert len(rows) == 2
    run(f"embed {path}/m.msgpack {setting} -o {path}/m.mps")


def test_cases_take_a_history_and_other_headings(folder):
    path, cases, model = folder
    (path / "next.csv").write_text("case,product,price,D,income\nx,p1,3,1,45\nx,p2,3.5,0,45\n")
    flags = f"--column cases.display=D --history {path}/cases.csv --customer 7 --json"
    (found,) = json.loads(run(f"predict {path}/m.msgpack --cases {path}/next.csv {flags}").stdout)
    features = {"income": 45, "display": {"p1": 1, "p2": 0}}
    here = model.at({"p1": 3, "p2": 3.5}, features, cases.of_customer(7))
    assert found["probabilities"]["p1"] == pytest.approx(here.probabilities(["p1", "p2"])["p1"])
    assert "maximizes takings" in run(f"optimize-chain n={path}/m.msgpack").output


def test_check_compare_and_inspect(folder):
    path, *_ = folder
    assert "The price changes for 4 of 4 products" in run(f"check {path}/cases.csv {FLAGS}").stdout
    line = f"compare {path}/cases.csv {FLAGS} --by customer --folds 2 --given-earlier --json"
    assert [x["name"] for x in json.loads(run(line).stdout)] == ["auto", "latent-class", "mnl"]
    assert "FeatureModel(4 products" in run(f"inspect {path}/m.msgpack").stdout
    run(f"inspect {path}/m.msgpack --html {path}/m.html")
    assert "the features and the customer fixed" in (path / "m.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--feature age=3", "unknown feature 'age'"),
        ("--feature income", "expects NAME=VALUE"),
        ("--customer 7", "needs --history"),
        ("--history {}/cases.csv", "pick one with --customer"),
        ("--store north", "needs a demand model"),
        ("--cases {}/cases.csv", "no other assortment, price"),
    ],
)
def test_slips_get_one_message(folder, flags, message):
    path, *_ = folder
    assert message in run(f"predict {path}/m.msgpack --offer p1 {flags.format(path)}", 2).output
