import json
from pathlib import Path

import pytest

import dfchoice as dc
from tests.cli.running import run, table
from tests.retail.planning import chains

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The files hold the rules of chains.chain_rules()."""
    monkeypatch.chdir(tmp_path)
    rows = [f"s{k},capacity,,{5 + k % 3}," for k in range(1, 6)]
    first = "s0,capacity,p1|p2|p3|p4|p5,5,1|2|3|1|2"
    Path("stores.csv").write_text("\n".join(["store,rule,products,value,weights", first, *rows]))
    units = chains.chain_rules()["chain_constraints"][-1].units
    Path("chain.csv").write_text(
        f"rule,products,value\nfixed cost,,20\nat most,,4\nmin units,p3,{units!r}\n"
    )
    for store, utilities in ("north", [1, 0]), ("south", [-1, 0]):
        dc.save(dc.MNL(["tea", "=cola"], utilities), f"{store}.msgpack")


def test_the_files_hold_the_same_rules():
    rules = chains.chain_rules()
    assert dc.read_store_rules("stores.csv") == rules["store_constraints"]
    assert dc.read_rules("chain.csv") == rules["chain_constraints"]


def test_from_a_log_to_ranges_and_their_gain():
    chains.small_chain().sales.to_csv("sales.csv", index=False)
    flags = "--store-rules stores.csv --chain-rules chain.csv --clusters 2 --json"
    plan = chains.tied_plan(2)
    said = json.loads(run(f"plan sales.csv -o out {flags}").stdout)
    assert (said["gain"], said["gap"]) == pytest.approx((plan.gain, plan.gap))

    best = dc.optimize_chain(plan.model, **chains.chain_rules(), clusters=2)
    said = json.loads(run(f"optimize-chain out/model.msgpack -o ranges.csv {flags}").stdout)
    assert (said["status"], said["objective"]) == ("optimal", pytest.approx(best.objective))
    said = json.loads(run("what-if out --assortments ranges.csv --json").stdout)
    assert said["gain"] == pytest.approx(plan.what_if(assortments=best.assortments).gain)
    assert "90% interval" in run("what-if out --assortments ranges.csv").stdout


def test_a_model_for_each_store():
    Path("revenues.csv").write_text(
        "store,product,margin\nnorth,tea,2\nnorth,=cola,0.1\nsouth,tea,0.1\nsouth,=cola,4\n"
    )
    Path("customers.csv").write_text("store,customers\nnorth,100\nsouth,300\n")
    result = run(
        "optimize-chain north=north.msgpack south=south.msgpack --revenues revenues.csv "
        "--customers customers.csv -o ranges.csv"
    )
    assert "objective    746.212" in result.stdout  # 200 e / (1 + e) + 1200 / 2
    assert table(result.stdout, "stores") == [[["north", "1", "tea"], ["south", "1", "=cola"]]]
    assert "\nsouth,=" not in Path("ranges.csv").read_text()  # no formula in a spreadsheet


def test_a_store_that_offers_nothing_keeps_that_in_the_file():
    dc.save_plan(plan := chains.tied_plan(), "out")
    Path("none.csv").write_text("store,rule,value\ns1,at most,0\n")
    best = json.loads(
        run("optimize-chain out/model.msgpack --store-rules none.csv -o r.csv --json").stdout
    )
    said = json.loads(run("what-if out --assortments r.csv --json").stdout)
    assert said["gain"] == pytest.approx(plan.what_if(assortments=best["assortments"]).gain)


def test_rules_in_conflict_end_with_status_1():
    Path("revenues.csv").write_text("product,revenue\ntea,2\n=cola,1\n")
    Path("both.csv").write_text("rule,value\nat least,2\n")
    result = run(
        "optimize-chain a=north.msgpack --revenues revenues.csv --chain-rules both.csv "
        "--max-size 1 -o ranges.csv",
        1,
    )
    assert "in every store, at most 1 product; in the chain, at least 2" in result.stdout
    assert not Path("ranges.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("north.msgpack", "knows no stores"),
        ("north.msgpack south.msgpack", "write each as STORE=MODEL"),
        ("a=north.msgpack a=south.msgpack", "store 'a' has two models"),
        ("a=north.msgpack", "store 'a': the model knows no prices"),
        ("a=north.msgpack --store-rules chain.csv", "store"),
        ("a=north.msgpack -o north.msgpack", "north.msgpack"),
    ],
)
def test_bad_input(arguments, message):
    assert message in run(f"optimize-chain {arguments}", 2).output


@pytest.mark.parametrize(
    ("rows", "message"),
    [(",at most,3", "row 2.*has no store"), ("s1,capacity,3", "row 2.*needs at least 1")],
)
def test_a_bad_row_of_store_rules_is_named(rows, message):
    Path("bad.csv").write_text(f"store,rule,value\n{rows}\ns2,at most,3\n")
    with pytest.raises(dc.InputError, match=message):
        dc.read_store_rules("bad.csv")


def test_stores_in_a_table_of_common_rules_are_pointed_out():
    Path("own.csv").write_text("store,rule,value\ns1|s2,at most,3\n")
    assert list(dc.read_store_rules("own.csv")) == ["s1", "s2"]
    with pytest.warns(dc.DFChoiceWarning, match="each rule holds for all stores"):
        dc.read_rules("own.csv")
