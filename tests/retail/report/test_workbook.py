import zipfile

import openpyxl
import pytest

import dfchoice as dc
from tests.retail.planning import chains


def workbook(plan, folder):
    dc.save_plan(plan, folder, title="=title")
    return openpyxl.load_workbook(folder / "plan.xlsx")


def records(sheet):
    header, *rows = sheet.iter_rows(values_only=True)
    return [dict(zip(header, row, strict=True)) for row in rows]


def trio(row, heading):
    return pytest.approx((row[heading], row[f"{heading}, 90% low"], row[f"{heading}, 90% high"]))


@pytest.fixture(scope="module")
def plan():
    return chains.plan()


@pytest.fixture(scope="module")
def book(plan, tmp_path_factory):
    return workbook(plan, tmp_path_factory.mktemp("book"))


def test_the_sheets_have_frozen_headings_and_formatted_numbers(book):
    first = ["Summary", "Changes by store", "Products", "Transfers", "Assumptions"]
    assert book.sheetnames[:5] == first
    for sheet in book:
        assert sheet.freeze_panes in ("A2", "B2")
        cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
        assert all(cell.number_format != "General" for cell in cells if cell.data_type == "n")
    assert "%" in book["Summary"]["B5"].number_format


def test_the_summary(plan, book):
    rows = {row[0]: row[1:] for row in book["Summary"].iter_rows(values_only=True)}
    gains = [plan.gain, *plan.interval]
    assert rows["Profit today, a week ($)"][0] == pytest.approx(plan.earnings)
    assert rows["Change in profit"] == pytest.approx(gains)
    assert rows["Change a week ($)"] == pytest.approx([x * plan.earnings for x in gains])
    assert rows["Change a year"] == pytest.approx([52 * x * plan.earnings for x in gains])
    changed = sum(plan.current[store] != shelf for store, shelf in plan.assortments.items())
    assert (rows["Stores"][0], rows["Stores that change"][0]) == (20, changed)


def test_the_stores_and_their_assortments(plan, book):
    rows, shelves = records(book["Changes by store"]), records(book["Shelves"])
    assert [row["Store"] for row in rows] == list(plan.stores)
    for row in rows:
        old, new = set(plan.current[row["Store"]]), set(plan.assortments[row["Store"]])
        assert (row["Drop"] or "", row["Add"] or "") == tuple(
            "; ".join(sorted(labels)) for labels in (old - new, new - old)
        )
        assert (row["Products today"], row["Products planned"]) == (len(old), len(new))
        change = plan.what_if(old - new, new - old, row["Store"])
        assert trio(row, "Change") == (change.gain, *change.interval)
        assert row["Change a week ($)"] == pytest.approx(change.gain * change.earnings)
        assert row["Profit today, a week ($)"] == pytest.approx(change.earnings)
        assert row["Range"] == plan.stores[row["Store"]].cluster
        own = {x["Product"]: x["Action"] for x in shelves if x["Store"] == row["Store"]}
        assert own == {
            x: "add" if x not in old else "keep" if x in new else "drop" for x in old | new
        }


def test_the_products_and_their_transfers(plan, book):
    rows, transfers = records(book["Products"]), records(book["Transfers"])
    assert [(row["Order to drop"], row["Product"]) for row in rows] == [
        (number, step.product) for number, step in enumerate(plan.drop_order, 1)
    ]
    for row in rows:
        label = row["Product"]
        change = plan.what_if(drop=label)
        assert trio(row, "Dropped alone") == (change.gain, *change.interval)
        assert trio(row, "Incremental") == (change.transfers[None], *change.leaving_interval)
        assert row["Units a week today"] == pytest.approx(change.units[label][0])
        assert row["Stores planned"] == sum(label in x for x in plan.assortments.values())
        assert row["Store-weeks missing"] == plan.products[label].missing
        facts, order = plan.products[label], row["Order to drop"]
        assert row["Stores today"] == sum(label in x for x in plan.current.values())
        assert row["Stores seen with and without"] == facts.stores_tested
        assert row["One unit earns"] == pytest.approx(chains.chain().margins[label])
        assert row["Units a week planned"] == pytest.approx(facts.units_planned)
        together = plan.what_if(drop=[earlier["Product"] for earlier in rows[:order]])
        assert row["Dropped with all before"] == pytest.approx(together.gain)
        assert (row["Units sold in the check"], row["Units predicted in the check"]) == (
            pytest.approx((plan.check.sold[label], plan.check.predicted[label]))
        )
        own = {x["Its units go to"]: x for x in transfers if x["Without"] == label}
        assert own.pop("(lost)")["Share"] == pytest.approx(change.transfers[None])
        for to, cells in own.items():
            assert cells["Units a week"] == pytest.approx(change.units[to][1] - change.units[to][0])


def test_the_curve_the_alternatives_and_the_assumptions(plan, book):
    for row, point in zip(records(book["Size curve"]), plan.size_curve, strict=True):
        assert (row["Most products"], trio(row, "Change")) == (
            point.size,
            (point.gain, *point.interval),
        )
        assert row["Change a week ($)"] == pytest.approx(point.gain * plan.earnings)
    ways = [way for way in plan.alternatives if way.kind != "best sellers"]
    for row, way in zip(records(book["Alternatives"]), ways, strict=True):
        assert trio(row, "Less than the plan") == (way.cost, *way.cost_interval)
        assert trio(row, "Change") == (way.gain, *way.interval)
        assert row["Change a week ($)"] == pytest.approx(way.gain * plan.earnings)
    assert "Rules: at most 4 products." in [
        row["Statement"] for row in records(book["Assumptions"])
    ]


def test_the_first_changes_and_the_attributes(tmp_path):
    plan = chains.branded_plan()
    book = workbook(plan, tmp_path)
    for row, move in zip(records(book["First changes"]), plan.moves, strict=True):
        assert trio(row, "Change so far") == (move.gain, *move.interval)
    for row, (name, effect) in zip(
        records(book["Attributes"]), plan.attributes.items(), strict=True
    ):
        assert (row["Attribute"], trio(row, "Insistence")) == (
            name,
            (effect.insistence, *effect.interval),
        )
    brands = {row["Label in the log"]: row["Attribute: brand"] for row in records(book["Products"])}
    assert brands == plan.attribute_values["brand"]


def test_a_large_category_lists_the_largest_transfers_and_the_sum_of_the_rest(tmp_path):
    plan = chains.branded_plan()
    rows = records(workbook(plan, tmp_path)["Transfers"])
    for label, facts in plan.products.items():
        own = [row for row in rows if row["Without"].split()[0] == label]
        named = {row["Its units go to"].split()[0]: row["Share"] for row in own[1:-1]}
        largest = sorted((x for to, x in facts.transfers.items() if to), key=abs)[-30:]
        assert sorted(named.values()) == pytest.approx(sorted(largest))
        assert named == pytest.approx({to: facts.transfers[to] for to in named})
        assert own[-1]["Its units go to"] == f"({len(facts.transfers) - 31} other products)"
        assert sum(row["Share"] for row in own) == pytest.approx(1)


def test_names_stay_text(tmp_path):
    book = workbook(chains.nasty_plan(), tmp_path)
    names = {cell.value: cell.data_type for cell in book["Products"]["A"][1:]}
    assert names == dict.fromkeys([*chains.NASTY[:4], "\\x1b[31mred & blue"], "s")
    assert {cell.value for cell in book["Changes by store"]["A"][1:]} == set(chains.NASTY[:4])
    with zipfile.ZipFile(tmp_path / "plan.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
