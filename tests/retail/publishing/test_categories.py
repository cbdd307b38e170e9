import csv
import re

import distributed
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dfchoice as dc
from dfchoice.cli.main import main
from dfchoice.io.tables.formats.delimited import TextTable
from dfchoice.retail.logs.readers.log import read_logs
from dfchoice.retail.publishing.categories import folder_names
from tests.cli.running import table
from tests.retail.demand import simulated
from tests.retail.planning.chains import quiet_plan

RULES = [dc.MaxSize(2)]


def category(name, seed):
    lines = simulated.simulate(simulated.logit(3), seed=seed, stores=4, weeks=14).sales
    return lines.assign(kind=name, product=name[:2] + lines["product"])


@pytest.fixture(scope="module")
def lines():
    parts = [category(name, seed) for seed, name in enumerate(["soup", "../tea", "=milk"])]
    return pd.concat(parts).sort_values(["week", "store"], kind="stable", ignore_index=True)


@pytest.fixture
def export(lines, tmp_path):
    lines.to_csv(tmp_path / "all.csv", index=False)
    return tmp_path / "all.csv"


def figures(plans):
    return {name: (plan.assortments, round(plan.gain, 6)) for name, plan in plans.items()}


@pytest.fixture(scope="module")
def one_by_one(lines):
    return figures({name: quiet_plan(own, None, RULES) for name, own in lines.groupby("kind")})


def test_reading_apart_is_reading_each_and_takes_one_pass(lines, export, monkeypatch):
    passes, read = [], TextTable.read

    def counting(table, positions, how=None):
        if how is None or how.most_rows is None:  # a look at the first rows is no pass
            passes.append(table.name)
        return read(table, positions, how)

    monkeypatch.setattr(TextTable, "read", counting)
    stock = lines[lines.week < 9][["store", "week", "product"]]
    logs = read_logs(export, "kind", stock=stock, end=12)
    assert passes == [str(export)]
    for name, log in logs.items():
        alone = dc.read_log(export, where={"kind": name}, stock=stock, end=12)
        assert str(log) == str(alone)
        for field in ("units", "prices", "costs", "offer_chances"):
            np.testing.assert_array_equal(getattr(log, field), getattr(alone, field))


def test_categories_may_come_late_in_a_long_export_and_look_alike(tmp_path):
    kinds = np.repeat(["tea", "Tea", ""], [200_000, 100_000, 10])
    pd.DataFrame({"week": 1, "product": "a", "kind": kinds}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(dc.DFChoiceWarning, match="look alike, but count as two categories"):
        logs = read_logs(tmp_path / "a.csv", "kind")
    sold = {name: log.units.sum() for name, log in logs.items()}
    assert sold == {"tea": 200_000, "Tea": 100_000, "(no category)": 10}


def test_each_category_gets_the_plan_that_it_would_alone(export, one_by_one, tmp_path):
    plans = dc.plan_categories(export, "kind", tmp_path / "out", None, RULES)
    assert figures(plans) == one_by_one
    with open(tmp_path / "out" / "categories.csv", encoding="utf-8-sig") as file:
        rows = {row["category"]: row for row in csv.DictReader(file)}
    assert {name: row["folder"] for name, row in rows.items()} == {
        "../tea": "tea",
        "'=milk": "milk",
        "soup": "soup",
    }
    assert float(rows["soup"]["low"]) == plans["soup"].interval[0]
    assert dc.load_plan(tmp_path / "out" / "tea").gain == plans["../tea"].gain


def test_the_command_runs_on_a_dask_cluster(export, one_by_one, tmp_path):
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client, distributed.get_task_stream(client) as ran:
        line = (
            f"plan {export} --by kind --max-size 2 -o {tmp_path} --dask {cluster.scheduler_address}"
        )
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert len(ran.data) == 3
    plans = {name: dc.load_plan(tmp_path / name.strip("./=")) for name in one_by_one}
    assert figures(plans) == one_by_one
    (soup,) = (row for row in result.stdout.splitlines() if row.startswith("soup"))
    assert f"{plans['soup'].gain:+.1%}" in soup


def test_bad_categories_are_reported_and_stop_no_other(lines, tmp_path):
    lines = pd.concat([lines, category("jam", 5).head(1)], ignore_index=True).astype(str)
    lines.loc[lines.index[lines.kind == "=milk"][7], "quantity"] = "many"
    lines.loc[lines["product"] == "..p2", "cost"] = ""
    lines.to_csv(tmp_path / "bad.csv", index=False)
    result = CliRunner().invoke(
        main, f"plan {tmp_path}/bad.csv --by kind -o {tmp_path}/out".split()
    )
    assert result.exit_code == 1
    tea, milk, jam = result.stderr.splitlines()
    assert "'../tea'" in tea and "no cost for '..p2'" in tea
    assert "'=milk'" in milk and "quantity 'many' is not a number" in milk
    assert "'jam'" in jam and "only the product" in jam
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["categories.csv", "soup"]
    assert "`--exclude " in (tmp_path / "out" / "categories.csv").read_text(encoding="utf-8")

    soup = dc.load_plan(tmp_path / "out" / "soup")
    changed = sum(soup.current[store] != shelf for store, shelf in soup.assortments.items())
    ((row,),) = table(result.stdout, "category")
    assert row[:2] == ["soup", f"{changed} of 4"]
    shown = [float(x) for x in re.findall(r"[-+]?[0-9.]+", " ".join(row[2:5]).replace(",", ""))]
    assert shown[:3] == pytest.approx(100 * np.array([soup.gain, *soup.interval]), abs=0.051)
    assert shown[3] == pytest.approx(soup.gain * soup.earnings, rel=0.03)
    listed = pd.read_csv(tmp_path / "out" / "categories.csv", index_col=0).loc["soup"]
    assert listed["earnings":"stores changed"].tolist() == pytest.approx(
        [soup.earnings, soup.gain, *soup.interval, changed]
    )


def test_a_stopped_run_resumes_and_only_what_changed_is_planned_again(lines, one_by_one, tmp_path):
    def run(source, rules=RULES, stop_at=None):
        calls = []

        def progress(done, total):
            calls.append(done)
            if done == stop_at:
                raise KeyboardInterrupt

        plans = dc.plan_categories(source, "kind", tmp_path, None, rules, progress=progress)
        return calls[0], plans

    with pytest.raises(KeyboardInterrupt):
        run(lines, stop_at=1)
    kept, plans = run(lines)
    assert (kept, figures(plans)) == (1, one_by_one)
    assert run(lines)[0] == 3
    (tmp_path / "tea" / "plan.xlsx").unlink()
    assert run(lines)[0] == 2
    kept, plans = run(lines, [*RULES, dc.MustNotOffer("sop1")])
    assert (kept, plans["soup"].products["sop1"].stores_planned) == (2, 0)
    assert run(lines.assign(quantity=lines.quantity + (lines.kind == "=milk")))[0] == 1


def test_tables_and_rules_are_shared_out_between_the_categories(lines, tmp_path):
    rules = [dc.MustOffer(["sop3", "..p3"]), dc.NeverTogether(["..p1", "=mp1"])]
    plans = dc.plan_categories(
        lines, "kind", tmp_path, None, rules, {"s0": ["sop1", "..p1"]}, sizes={"s1": 1}
    )
    assert plans["soup"].current["s0"] == ("sop1",)
    assert plans["soup"].assortments["s1"] == ("sop3",)
    assert "ties this category to another" in str(plans["../tea"])
    for wrong, message in (
        ({"constraints": [dc.MustOffer("sop9")]}, "unknown product 'sop9'"),
        ({"sizes": {"s9": 1}}, "unknown store 's9'"),
        ({"margins": [1, 2, 3]}, "must be a mapping"),
        ({"workers": 0}, "workers must be"),
    ):
        with pytest.raises(dc.InputError, match=message):
            dc.plan_categories(lines, "kind", tmp_path, **wrong)


def test_folder_names_are_safe_and_differ():
    names = folder_names(["Tea", "tea", "a/b", "a b", "..", "CON", "x" * 300, "Käse"])
    assert len({name.casefold() for name in names.values()}) == 8
    assert all(name.replace("-", "").isalnum() and len(name) < 60 for name in names.values())
    assert (names["Käse"], names["CON"][:4]) == ("Käse", "CON-")
