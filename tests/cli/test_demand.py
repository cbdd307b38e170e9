import csv
from pathlib import Path

import pytest

import dfchoice as dc
from tests.cli.test_commands import as_json, run
from tests.retail.demand.simulated import simulate

CHAIN = simulate(stores=6, weeks=30)
PRICES = dict(zip(CHAIN.base.products, CHAIN.prices.tolist(), strict=True))


@pytest.fixture(scope="module")
def demand():
    sales = CHAIN.sales.assign(name="Tea " + CHAIN.sales["product"].str[1])
    return dc.fit(dc.read_log(sales), "mnl").model


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, demand):
    monkeypatch.chdir(tmp_path)
    CHAIN.sales.to_csv("sales.csv", index=False)
    dc.save(demand, "demand")
    dc.save(demand.base, "plain")


def test_fit_with_demand_saves_the_model_and_the_assortments_and_says_what_it_found():
    result = run("fit sales.csv --demand --method mnl -o out --shelves shelves.csv")
    log = dc.read_log("sales.csv")
    expected = dc.fit(log, "mnl")
    assert dc.load("out") == expected.model
    assert result.stderr == ""
    assert str(log) in result.stdout
    assert str(expected).partition("\n")[2] in result.stdout
    assert (dc.read_log("sales.csv", stock="shelves.csv").offered == log.offered).all()


def test_fit_with_demand_takes_the_reading_options_and_prints_json():
    found = as_json("fit sales.csv --demand --method mnl -o out --promotions '' --top 3 --end 20")
    expected = dc.fit(dc.read_log("sales.csv", promotions=[], top=3, end=20), "mnl")
    assert found["walk_away"] == expected.walk_away
    assert found["held_out"] == expected.held_out
    assert found["findings"] == list(expected.findings)
    assert found["log"][0].startswith("SalesLog(6 stores, 20 periods, 3 products")


@pytest.mark.parametrize("flags", ["", "--no-purchase-share 0.5"])
def test_fit_on_a_log_without_demand_warns_once(flags):
    warnings = run(f"fit sales.csv --method mnl -o out {flags}").stderr
    assert warnings.count("a smaller assortment loses nobody") == 1
    assert "--demand" in warnings
    assert isinstance(dc.load("out"), dc.MNL)


def test_predict_gives_a_stores_probabilities_and_units(demand):
    Path("prices.csv").write_text(f"product,price\np1,{PRICES['p1']}\np2,2.5\nother,1\n")
    line = "predict demand --offer p1,p2 --store s1 --prices prices.csv --price p1=3.5"
    model = demand.at("s1", {"p1": 3.5, "p2": 2.5})
    shares = model.probabilities(["p1", "p2"])
    result = run(line)
    assert "the model lacks 'other'" in result.stderr
    row = next(line for line in result.stdout.splitlines() if "p2" in line)
    assert row.split() == ["p2", f"{shares['p2']:.4f}", f"{shares['p2'] * model.customers:.1f}"]
    found = as_json(f"{line} -o out.csv")
    assert (found["probabilities"]["p1"], found["customers"]) == (shares["p1"], model.customers)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert (rows[0]["units"], float(rows[1]["units"])) == ("", shares["p1"] * model.customers)


def test_optimize_earns_prices_less_costs_in_a_store(demand):
    Path("costs.csv").write_text("product,cost\np1,3.8\n")
    model = demand.at("s2", {"p2": 2.5})
    margins = {p: model.prices[p] - (model.costs | {"p1": 3.8})[p] for p in model.products}
    expected = dc.optimize(model, margins, [dc.MaxSize(3)])
    line = "optimize demand --store s2 --price p2=2.5 --costs costs.csv --max-size 3"
    found = as_json(line)
    assert "p1" not in found["assortment"]
    assert (tuple(found["assortment"]), found["revenue"]) == (expected.assortment, expected.revenue)
    assert f"{expected.revenue * model.customers:,.2f} in store s2" in run(line).stdout


def test_optimize_chooses_prices_from_points_and_steps(demand):
    Path("points.csv").write_text("product,price\np1,3.00\np1,3.33\n")
    points = {p: [round(0.8 * price, 2), price] for p, price in PRICES.items()} | {"p1": [3, 3.33]}
    expected = dc.optimize_prices(demand.at("s0"), points, None, [dc.MustOffer("p1")])
    Path("rules.csv").write_text("rule,products\nmust offer,p1\n")
    line = "optimize demand --store s0 --rules rules.csv"
    line += " --price-steps -20%,0 --price-points points.csv"
    found = as_json(line)
    assert (found["prices"], found["status"]) == (expected.prices, "optimal")
    row = next(line for line in run(line).stdout.splitlines() if "Tea 1" in line)
    assert row.split() == ["p1", "Tea", "1", f"{PRICES['p1']:g}", f"{expected.prices['p1']:g}"]


def test_without_costs_or_prices_optimize_says_what_it_maximizes():
    for dropped, words in ((["cost"], "maximizes takings"), (["cost", "price"], "counts as 1")):
        dc.save(dc.fit(dc.read_log(CHAIN.sales.drop(columns=dropped)), "mnl").model, "bare")
        assert words in run("optimize bare").stderr
        assert "the log showed no" in run("optimize bare --price-steps 0,10", 2).stderr


def test_inspect_takes_a_demand_model():
    assert "DemandModel(MNL(5 products), 6 stores)" in run("inspect demand").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict plain --offer p1 --store s1", "--store needs a demand model"),
        ("optimize plain --price-steps 0", "--price-steps needs a demand model"),
        ("predict demand --offer p1 --store s9", "unknown store 's9'"),
        ("predict demand --offer p1 --price p1", "--price expects PRODUCT=PRICE"),
        ("predict demand --offer p1 --price p1=1,5", "expects a number such as 1.5; got '1,5'"),
        ("predict demand --offer p1 --price p9=1", "unknown product 'p9'"),
        ("optimize demand --price-steps -100", "must be above 0"),
        ("optimize demand --price-steps 0 --best 2", "for one model, and without --best"),
        ("optimize demand --revenues other.csv --price-steps 0", "--revenues fixes the margins"),
        ("optimize demand --prices other.csv", "names none of the model's products"),
        ("optimize demand --costs other.csv", "the 'cost' column is missing"),
        ("fit sales.csv -o out --shelves x.csv", "need --demand"),
        ("fit sales.csv -o out --demand --shelves sales.csv", "is an input"),
        ("fit sales.csv -o out --demand --shelves out", "name the same file"),
        ("fit sales.csv -o out --demand --layout long", "learning demand needs a sales log"),
    ],
)
def test_bad_input_gets_one_message(line, message):
    Path("other.csv").write_text("product,price\nx,1\n")
    assert message in run(line, 2).stderr
