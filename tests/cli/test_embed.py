import csv
import json
from pathlib import Path

import numpy as np
import pytest

import dfchoice as dc
from tests.cli.running import run
from tests.embedding.engines import Highs
from tests.models.markets import random_demand

LABELS = ["=1+1", "e: café", "a,b", 7]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forest = dc.RankingModel(LABELS, [LABELS, LABELS[::-1], LABELS[1:2]], [0.5, 0.3, 0.2])
    demand = random_demand(forest, np.random.default_rng(1))
    dc.save(demand, "m")
    return demand.at("south")


def solved(path):
    """Another engine's objective and values, by name."""
    highs = Highs().model
    highs.readModel(path)
    highs.run()
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    return highs.getObjectiveValue(), dict(values)


@pytest.mark.parametrize("formulation", ["table", "compact"])
@pytest.mark.parametrize(("ending", "sign"), [("lp", 1), ("mps", -1)])
def test_another_engine_finds_the_best_assortment_in_the_file(model, formulation, ending, sign):
    Path("rules.csv").write_text("rule,products,value\nfixed cost,,0.1\n")
    flags = f"--store south --max-size 2 --rules rules.csv --formulation {formulation}"
    assert "exact" in run(f"embed m -o s.{ending} {flags} --probabilities --prefix s1").output
    margins = {label: model.prices[label] - model.costs[label] for label in LABELS}
    best = dc.optimize(model, margins, [dc.MaxSize(2), dc.FixedCost(0.1)])
    objective, values = solved(f"s.{ending}")
    assert sign * objective == pytest.approx(best.objective)
    assert all(name.startswith("s1_") for name in values)

    with open("s.variables.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["product"] for row in rows[:4]] == ["'=1+1", "e: café", "a,b", "7"]
    assert [row["meaning"] for row in rows] == ["offer"] * 4 + ["probability"] * 4 + ["revenue"]
    offered = [label in best.assortment for label in LABELS]
    expected = [*offered, *model.predict([best.assortment])[0, 1:], best.revenue]
    assert [values[row["variable"]] for row in rows] == pytest.approx(np.array(expected), abs=1e-6)


def test_json_has_the_labels_as_they_are_and_says_what_is_exact(model):
    told = json.loads(run("embed m -o s.lp --around 7 --max-changes 1 --json").stdout)
    assert (told["formulation"], told["is_exact"]) == ("local", False)
    assert [each["product"] for each in told["variables"]] == [*LABELS, None]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("large -o s.lp", "--around 1,2"),
        ("m -o s.txt", ".mps or .lp"),
        ("m -o s.lp --prefix e1", "prefix must be"),
        ("m -o missing/s.lp", "does not exist"),
    ],
)
def test_a_refusal_writes_nothing(model, flags, message):
    dc.save(dc.ground_truth("halo", 40), "large")
    assert message in run(f"embed {flags}", status=2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["large", "m"]
