import json
from pathlib import Path

import distributed
import numpy as np
import pytest

import dfchoice as dc
from dfchoice.retail.logs import example as example_log
from tests.cli.running import run


def as_json(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dc.write_choices(dc.example()[0], "choices.csv")
    dc.save(dc.MNL([1, 2, "[red]x, y"], [0, 0, 0]), "logit")
    Path("revenues.csv").write_text('product,revenue\n2,$1\n1,$10\n"[red]x, y",0\n')


def test_the_demo_finds_the_decoy_and_leaves_working_files():
    text = run("demo out").stdout
    assert "simulated" in text
    assert "Print only offered?" in text
    best = as_json("optimize out/model.msgpack --revenues out/revenues.csv")
    assert best["status"] == "optimal"
    assert {"Medium popcorn", "Large popcorn"} <= set(best["assortment"])
    assert "already holds choices.csv" in run("demo .", 2).stderr

    plan = dc.load_plan("out/plan")
    assert "simulated data" in Path("out/plan/report.html").read_text(encoding="utf-8")
    assert str(plan) in text

    def true_profit(shelves):
        return sum(
            example_log.expected_units(store, np.isin(example_log.DRINKS, shelves[name]))
            @ (example_log.PRICES - example_log.COSTS)
            for store, name in enumerate(example_log.STORES)
        )

    gain = true_profit(plan.assortments) / true_profit(plan.current) - 1
    assert 0 < plan.interval[0] < gain < plan.interval[1]

    # The folder of an earlier release's demo may hold a user's own log.
    marker = Path("out/README.txt")
    marker.write_text("".join(marker.read_text().splitlines(keepends=True)[:3]))
    assert "already holds sales.csv" in run("demo out", 2).stderr


def test_fit_saves_what_the_library_would():
    reported = as_json("fit choices.csv -o m --method exact --depth 3 --loss l1 --pricer greedy,dp")
    expected = dc.fit(dc.example()[0], "exact", depth=3, loss="l1")
    assert (reported["status"], reported["objective"]) == (
        "optimal",
        pytest.approx(expected.objective),
    )
    assert dc.l1_error(dc.load("m"), dc.read_choices("choices.csv")) == pytest.approx(
        expected.objective
    )
    assert (
        "converged"
        in run("fit choices.csv -o w --method hcg --warm-start m --option min_gain=0.1").stdout
    )


def test_predict_matches_digits_to_integer_labels():
    assert as_json("predict logit --offer '1, 2'")["probabilities"] == pytest.approx(
        {"": 1 / 3, "1": 1 / 3, "2": 1 / 3}
    )
    assert as_json("predict logit --offer ''")["probabilities"] == {"": 1}
    assert "[red]x, y" in run("predict logit --offer '[red]x, y'").stdout
    Path("shelves.csv").write_text("name;assortment\nsmall;1\nbare;\n")
    run("predict logit shelves.csv -o out.csv")
    assert Path("out.csv").read_text().splitlines()[1:] == ["1,,0.5", "1,1,0.5", ",,1"]


def test_optimize_with_rules_and_todays_assortment():
    best = as_json("optimize logit --revenues revenues.csv --max-size 2 --current 2")
    assert (best["assortment"], best["revenue"], best["change"]["drop"]) == ([1], 5, [2])
    assert len(as_json("optimize logit logit --revenues revenues.csv --best 3")) == 3
    assert "share today" in run("optimize logit --current 2").stdout
    Path("rules.csv").write_text("rule,products\nmust offer,1|2\n")
    assert as_json("optimize logit --rules rules.csv --max-size 1", 1)["status"] == "infeasible"


def test_fit_and_compare_take_a_sales_log():
    lines = [
        f"{s},{w},{p},{1 + s * w % 3}"
        for s in range(3)
        for w in range(1, 7)
        for p in "abcd"
        if (s + w + ord(p)) % 4
    ]
    Path("log.csv").write_text("\n".join(["store,week,item,qty", *lines]))
    assert "walk away" in run("fit log.csv -o m --method mnl").stderr
    (warning,) = run("fit log.csv -o m --method mnl --top 3").stderr.splitlines()
    assert "add --demand" in warning
    (score,) = as_json("compare log.csv --top 3 --split-at 5 --methods mnl")
    train, test = dc.split_sales("log.csv", 5, top=3)
    assert score["kl"] == pytest.approx(dc.kl_divergence(dc.fit(train, "mnl").model, test))


def test_compare_lists_the_best_first():
    rows = run("compare choices.csv --methods mnl,halo:ridge=5").stdout.splitlines()[2:]
    assert [row.split()[0] for row in rows] == ["halo:ridge=5", "mnl"]


def test_inspect_in_every_form():
    run("fit choices.csv -o m --method hcg")
    assert "Medium popcorn" in run("inspect m --data choices.csv").stdout.partition("decoys")[2]
    assert as_json("inspect logit --revenues revenues.csv")["best"]["assortment"] == [1]
    run("inspect m --html page.html --dot trees.dot --data choices.csv")
    assert "How well it fits" in Path("page.html").read_text(encoding="utf-8")
    assert Path("trees.dot").read_text(encoding="utf-8").startswith("digraph")


def test_simulate_locally_and_on_dask():
    line = "simulate --methods mnl --n-products 4 --n-assortments 6,9 --replications 2"
    assert "revenue %" in run(line).stdout
    assert len(Path("dfchoice-study/results.csv").read_text().splitlines()) == 17
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        remote = as_json(f"{line} -o remote --dask {cluster.scheduler_address}")
    assert remote["summary"] == as_json(line)["summary"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv -o m", "missing.csv"),
        ("fit choices.csv -o choices.csv", "would destroy"),
        ("fit choices.csv -o nowhere/m", "does not exist"),
        ("fit choices.csv -o m --method mnl --depth 3", "no option 'depth'"),
        ("fit choices.csv -o m --layout sets --top 3", "--top does not apply"),
        ("predict choices.csv --offer a", "not a dfchoice model"),
        ("predict logit --offer 3", "unknown product '3'"),
        ("optimize logit --revenues choices.csv", "choices.csv"),
        ("inspect logit --dot x", "has no trees"),
    ],
)
def test_bad_input_is_one_line_and_status_2(line, message):
    (error,) = run(line, 2).stderr.splitlines()
    assert message in error
