"""The pages in headless Chromium: what a reader sees, against Python's numbers."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from selenium.webdriver.common.by import By

import dfchoice as dc
from tests.retail.demand import simulated
from tests.retail.planning import chains
from tests.retail.report.reading import choose, money, numbers, shown, texts, tick


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (375, 667)])
def test_the_first_screen_has_the_decision_the_gain_and_how_sure_it_is(
    browser, show, width, height
):
    plan = chains.plan()
    show(plan, width, height)
    changed = sum(plan.current[store] != shelf for store, shelf in plan.assortments.items())
    assert numbers(browser, "h1")[0] == changed
    amount = plan.gain * plan.earnings
    assert numbers(browser, "#amount, #earnings, #yearly") == money(
        amount, plan.earnings, 52 * amount
    )
    assert numbers(browser, "#gain") == shown(plan.gain)
    assert numbers(browser, "#interval") == money(*(end * plan.earnings for end in plan.interval))
    assert numbers(browser, "#sureness")[1:3] == shown(*plan.interval)
    assert texts(browser, "#sureness")[0].startswith("This is very likely a gain.")
    assert browser.find_element(By.ID, "sureness").rect["y"] + 60 < height
    for line in texts(browser, "#drops li"):
        label, count, _ = line.split()
        stores = [
            s for s, old in plan.current.items() if label in set(old) - set(plan.assortments[s])
        ]
        assert int(count) == len(stores)


def test_the_pictures_and_tables_show_the_plans_figures(browser, show):
    plan = chains.plan()
    show(plan)
    order = [step.product for step in plan.drop_order]
    assert texts(browser, ".flow .name") == order
    for label, flow in zip(order, browser.find_elements(By.CLASS_NAME, "flow"), strict=True):
        change = plan.what_if(drop=label)
        lost, *receivers = (key.text for key in flow.find_elements(By.CSS_SELECTOR, ".keys span"))
        low, high = change.leaving_interval
        assert lost == f"{change.transfers[None]:.0%} lost ({low:.0%} to {high:.0%})"
        best = max(set(change.transfers) - {None}, key=change.transfers.get)
        assert receivers[0] == f"{change.transfers[best]:.0%} to {best}"
        bar, orange = (flow.find_element(By.CSS_SELECTOR, x).rect for x in (".bar", ".bar .lost"))
        assert orange["width"] / bar["width"] == pytest.approx(change.transfers[None], abs=0.005)
        assert f"Missing in {plan.products[label].missing} store-weeks" in flow.text

    ways = [way for way in plan.alternatives if way.kind != "best sellers"]
    for selector, rows in (
        ("#size-curve", plan.size_curve),
        (".drop-order", plan.drop_order),
        ("#alternatives", ways),
    ):
        assert numbers(browser, f"{selector} td b") == shown(*(row.gain for row in rows))
        ends = (end for row in rows for end in row.interval)
        assert numbers(browser, f"{selector} td small") == shown(*ends)
    costs = (-way.cost * plan.earnings for way in ways if not way.is_plan)
    assert numbers(browser, "#alternatives td:nth-child(2)") == money(*costs)

    # The line's points, read against the axis as a reader would.
    marks = browser.find_elements(By.CLASS_NAME, "gain-mark")
    bottom, *_, top = numbers(browser, ".gain-mark")
    assert marks[0].rect["y"] > marks[-1].rect["y"]
    points = browser.find_element(By.TAG_NAME, "polyline").get_dom_attribute("points").split()
    heights = [top + (bottom - top) * float(point.split(",")[1]) / 100 for point in points]
    assert heights == shown(*(point.gain for point in plan.size_curve))

    stores = texts(browser, ".store .head > span:first-child b")
    assert set(stores) == {s for s, shelf in plan.assortments.items() if shelf != plan.current[s]}
    assert numbers(browser, ".store .head > span:last-child b") == shown(
        *(plan.stores[store].gain for store in stores)
    )
    check = plan.check
    errors = check.total_error, check.flat_total_error, check.misplaced, check.flat_misplaced
    assert numbers(browser, "#errors td") == shown(*errors, digits=0)


def places(browser, selector, side):
    """Where these elements stand, as shares of their picture."""
    styles = [
        x.get_dom_attribute("style") for x in browser.find_elements(By.CSS_SELECTOR, selector)
    ]
    return [float(re.search(rf"{side}:([-0-9.]+)%", style)[1]) / 100 for style in styles]


def test_the_marks_in_the_pictures_stand_at_their_figures(browser, show):
    plan = chains.plan()
    show(plan)
    facts = [plan.products[step.product] for step in plan.drop_order]
    lows, highs = zip(*(each.incremental_interval for each in facts), strict=True)
    assert places(browser, ".interval", "right") == shown(*lows)  # lost sales run from the right
    assert places(browser, ".interval", "left") == shown(*(1 - high for high in highs))

    zero, low, dot = places(browser, ".whisker .zero", "left") + places(
        browser, ".whisker .range, .whisker .dot", "left"
    )
    assert (low - zero) / (dot - zero) == pytest.approx(plan.interval[0] / plan.gain, abs=0.01)

    bottom, *_, top = numbers(browser, ".gain-mark")
    (down,) = places(browser, ".curve .dot", "top")
    assert [top + (bottom - top) * down] == shown(plan.gain)
    across = places(browser, ".size-mark", "left")[numbers(browser, ".size-mark").index(4)]
    assert places(browser, ".curve .dot", "left") == [across]


def test_the_amounts_and_lists_are_the_plans(browser, show):
    plan = chains.plan()
    show(plan)
    for selector, rows in (("#size-curve", plan.size_curve), (".drop-order", plan.drop_order)):
        amounts = (row.gain * plan.earnings for row in rows)
        assert numbers(browser, f"{selector} td:nth-child(2)") == money(*amounts)
    assert texts(browser, ".drop-order td:first-child") == [
        f"{number}. {step.product}" for number, step in enumerate(plan.drop_order, 1)
    ]

    for position, store in enumerate(texts(browser, ".store .head > span:first-child b")):
        old, new = set(plan.current[store]), set(plan.assortments[store])
        change = plan.what_if(old - new, new - old, store)
        amount, _, *interval = numbers(browser, ".store .head > span:last-child")[4 * position :][
            :4
        ]
        assert [amount] == money(change.gain * change.earnings)
        assert interval == shown(*change.interval)
        moves = (("Drop", old - new), ("Add", new - old))
        listed = " ".join(f"{verb} {' '.join(sorted(x))}" for verb, x in moves if x)
        assert texts(browser, ".store")[position].endswith(f") {listed}")
    for line in texts(browser, "#adds li"):
        label, count, _ = line.split()
        assert int(count) == sum(label in change.add for change in plan.stores.values())

    later = chains.chain().sales.query("week > 30").groupby("product").quantity.sum()
    labels = texts(browser, ".later td:first-child")
    assert numbers(browser, ".later td:nth-child(2)") == money(*later[labels])
    assert numbers(browser, ".later td:nth-child(3)") == money(
        *map(plan.check.predicted.get, labels)
    )


def assert_tried(browser, plan, change):
    assert numbers(browser, "#try-gain, #try-interval") == shown(change.gain, *change.interval)
    after = change.earnings + change.gain * abs(change.earnings)
    amounts = [
        text.replace(plan.currency, "") for text in texts(browser, "#try-earnings, #try-amount")
    ]
    assert [float(text.replace(",", "")) for text in amounts] == money(
        after, after - change.earnings
    )
    old, new = zip(*(change.units.get(label, (0, 0)) for label in plan.products), strict=True)
    assert numbers(browser, ".share-today") == shown(*(x / sum(old) for x in old))
    assert numbers(browser, "td.share") == shown(*(x / sum(new) for x in new))
    assert numbers(browser, "td.units") == money(*new)


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize(
    "make", [chains.plan, chains.nasty_plan, chains.branded_plan, chains.tied_plan]
)
def test_ticking_products_gives_pythons_numbers(browser, show, make):
    plan = make()
    show(plan)
    assert numbers(browser, "#try-gain, #try-interval") == shown(plan.gain, *plan.interval)

    choose(browser, "try-start", "today")
    ticks = {"add": set(), "drop": set()}
    for position, label in ((0, "p1"), (3, "p4"), (0, "p1")):
        everywhere = all(label in shelf for shelf in plan.current.values())
        goes = label in ticks["add"] or (everywhere and label not in ticks["drop"])
        ticks["drop" if goes else "add"].add(label)
        ticks["add" if goes else "drop"].discard(label)
        tick(browser, position)
        assert_tried(browser, plan, plan.what_if(**ticks))

    store = list(plan.stores)[2]
    choose(browser, "try-store", store)
    choose(browser, "try-start", "the plan")
    tick(browser, 1)
    old, new = set(plan.current[store]), set(plan.assortments[store]) ^ {"p2"}
    assert_tried(browser, plan, plan.what_if(old - new, new - old, store))
    browser.find_element(By.ID, "try-reset").click()
    assert numbers(browser, "#try-gain") == shown(plan.stores[store].gain)


def test_names_stay_text_and_nothing_is_fetched(browser, show):
    show(chains.nasty_plan())
    assert set(texts(browser, ".flow .name")) == {*chains.NASTY[:4], "\\x1b[31mred & blue"}
    assert browser.title.endswith(chains.NASTY[0])
    assert texts(browser, "img, link, [src], [href]:not([href^='#']), .tile b b") == []
    assert len(texts(browser, "script")) == 2
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_the_first_moves_and_the_attributes_are_the_plans(browser, show):
    plan = chains.branded_plan()
    show(plan)
    gains = [move.gain for move in plan.moves]
    assert numbers(browser, ".first-moves td.number b") == shown(*gains)
    steps = np.diff(gains, prepend=0) * plan.earnings
    assert numbers(browser, ".first-moves td:nth-child(2)") == money(*steps)
    count, part = numbers(browser, "#first")[:2]
    assert [part] == shown((gains[int(count)] - gains[0]) / (plan.gain - gains[0]), digits=0)
    assert part >= 0.5
    assert texts(browser, "#insistence td:first-child") == list(plan.attributes)
    figures = (x for each in plan.attributes.values() for x in (each.insistence, *each.interval))
    assert numbers(browser, "#insistence td:nth-child(2) > *") == shown(*figures, digits=0)


def test_the_tree_says_how_many_buyers_stay_in_each_group(browser, show):
    plan = chains.branded_plan()
    show(plan)
    values = plan.attribute_values[next(iter(plan.attributes))]
    groups = texts(browser, "#tree > details > summary > span b")
    assert sorted(groups) == sorted(set(values.values()))
    own = [label for label in plan.products if values[label] == groups[0]]
    sold = [label for label in own if plan.products[label].stores_today]
    changes = [plan.what_if(drop=label) for label in sold]
    units = [change.units[label][0] for label, change in zip(sold, changes, strict=True)]
    staying = [sum(change.transfers.get(label, 0) for label in own) for change in changes]
    total = sum(before for before, _ in changes[0].units.values())
    count, *shares = numbers(browser, "#tree > details:first-child > summary > small")
    assert count == len(own)
    assert shares == shown(sum(units) / total, np.average(staying, weights=units), digits=0)


def test_products_can_be_searched_sorted_and_grouped(browser, show):
    plan = chains.branded_plan()
    show(plan)

    def listed():
        return [name.split()[0] for name in texts(browser, ".flow .name")]

    assert len(listed()) == 10
    assert texts(browser, ".flow .name")[0] == "p41 (new: forecast)"
    change = plan.what_if(add="p41")
    units, _, *ends = numbers(browser, ".flow:first-child .forecast")
    assert [units, *ends] == money(change.units["p41"][1], *change.units_intervals["p41"])

    choose(browser, "flow-order", "most units")
    browser.find_element(By.ID, "flow-more").click()
    assert listed() == sorted(plan.products, key=lambda x: -plan.products[x].units_today)
    change = plan.what_if(drop=listed()[0])
    units = {x: change.units[x][0] for x, share in change.transfers.items() if x and share >= 0.01}
    closest = max(units, key=lambda x: change.transfers[x] / units[x])
    first = texts(browser, ".flow:first-child .closest span")[0]
    assert first.startswith(f"{closest} [{plan.attribute_values['brand'][closest]}, ")
    assert f"] ({change.transfers[closest]:.0%}, " in first

    choose(browser, "flow-group", "flavour")
    flavours = plan.attribute_values["flavour"]
    for position, heading in enumerate(texts(browser, ".group summary"), 1):
        own = {name.split()[0] for name in texts(browser, f".group:nth-child({position}) .name")}
        assert own == {x for x in flavours if heading.startswith(f"{flavours[x]}: {len(own)} ")}
    browser.find_element(By.ID, "flow-search").send_keys("1 kg")
    assert {x for x in listed() if plan.attribute_values["size"][x] != "1 KG"} == set()
    assert len(listed()) == list(plan.attribute_values["size"].values()).count("1 KG")

    browser.find_element(By.CSS_SELECTOR, "#try input[type=search]").send_keys("p17")
    assert [x.split()[0] for x in texts(browser, "#try tbody tr:not([hidden]) label")] == ["p17"]


def test_a_share_beyond_100_percent_is_explained_where_it_stands(browser, show):
    plan = chains.plan()
    odd = plan.products["p2"]._replace(incremental_interval=(0.3, 1.39))
    show(attrs.evolve(plan, products={**plan.products, "p2": odd}))
    assert "p2" in texts(browser, ".flow:has(.odd) .name")
    assert "above 100%" in texts(browser, ".flow[data-search^=p2] .odd")[0]


def test_a_plan_of_format_1_still_gives_its_report(browser, show):
    plan = dc.load_plan(Path(__file__).parents[1] / "publishing" / "plan-v1.msgpack")
    show(plan)
    assert numbers(browser, "#try-gain") == shown(plan.gain)
    assert len(texts(browser, ".flow")) == len(plan.products)


def test_a_very_large_chains_page_holds_only_the_central_model(browser, show, monkeypatch):
    monkeypatch.setattr("dfchoice.retail.report.browser_models._MOST_NUMBERS", 100)
    show(chains.branded_plan())
    assert numbers(browser, "#try-gain, #try-interval") == shown(chains.branded_plan().gain)


@pytest.fixture(scope="module")
def wordy_plan():
    lines = simulated.simulate(simulated.logit(3), stores=120, weeks=8, gaps=0.1).sales
    lines["name"] = "Organic wholegrain honey and almond clusters " + "W" * 60 + lines["product"]
    lines["store"] = "Northern retail park superstore " * 2 + lines.store
    return chains.quiet_plan(lines, None, [dc.MaxSize(1)], currency="CHF")


def assert_fits(browser):
    """Nothing sticks out sideways, and no cell is squeezed into a column of letters."""
    script = """
        const page = document.documentElement;
        const cells = [...document.querySelectorAll("table:not(.matrix) :is(td, th)")];
        const widths = cells.map(cell => cell.offsetWidth).filter(Boolean);
        return [page.scrollWidth - page.clientWidth, Math.min(...widths)];"""
    overflow, narrowest = browser.execute_script(script)
    assert overflow <= 0
    assert narrowest >= 45


@pytest.mark.parametrize("width", [340, 700, 1280])
def test_long_names_and_many_stores_fit_any_width(browser, show, wordy_plan, width):
    show(wordy_plan, width)
    browser.execute_script("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert_fits(browser)


@pytest.mark.parametrize("width", [340, 1280])
def test_a_category_of_real_size_fits_any_width(browser, show, width):
    show(chains.branded_plan(), width)
    browser.execute_script("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert_fits(browser)


def test_print_unfolds_all_but_the_longest_lists(browser, show, wordy_plan):
    show(wordy_plan)
    browser.print_page()
    assert texts(browser, "details[open] summary") == ["The figures by size"]
    (closed,) = texts(browser, "details:not([open]) summary")
    assert closed.endswith("more stores")


@pytest.mark.parametrize("length", [1, 8])
def test_the_inspect_page_fits_a_phone(browser, show, length):
    data, revenues = dc.example()
    names = [label * length for label in data.products]
    data = dc.ChoiceData(names, data.offered, data.counts)
    show(dc.to_html(dc.fit(data, "hcg").model, data, list(revenues.values())), 340)
    assert_fits(browser)
