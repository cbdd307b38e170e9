"""What a manager sees and does in Chromium: marks, sums, searches, ticks, phones and paper."""

import base64
import functools
import re

import attrs
import numpy as np
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import dfchoice as dc
from dfchoice.retail.report import charts
from tests.retail.demand import simulated
from tests.retail.planning import chains
from tests.retail.report.reading import choose, money, numbers, shown, texts, tick

NAMES = ["Diet cola", "Cola zero", "Cola", "Nan’s lemonade", "Tonic"]


@functools.cache
def named_plan():
    """A plan for revenue, whose rule changes some of 24 stores."""
    lines = simulated.simulate(simulated.logit(5), stores=24, weeks=12, gaps=0.1).sales
    lines["name"] = lines["product"].map(dict(zip(simulated.labels(5), NAMES, strict=True)))
    lines["store"] = "Store " + (lines.store.str[1:].astype(int) + 1).astype(str)
    today = {f"Store {k}": simulated.labels(5)[: 4 + (k != 22)] for k in range(1, 25)}
    lines = lines.drop(columns="cost", errors="ignore")
    rules = {"Store 22": [dc.MustOffer(label) for label in today["Store 22"]]}
    return chains.quiet_plan(lines, None, [dc.MaxSize(4)], today, store_constraints=rules)


def seen(browser, selector):
    """The texts of the elements that are on view, in their order."""
    script = """return [...document.querySelectorAll(arguments[0])]
        .filter(node => node.checkVisibility()).map(node => node.textContent)"""
    return [" ".join(text.split()) for text in browser.execute_script(script, selector)]


def search(browser, name, text):
    field = browser.find_element(By.ID, name)
    field.send_keys(Keys.CONTROL, "a")
    field.send_keys(text or Keys.BACKSPACE)


def click(browser, selector):
    node = browser.find_element(By.CSS_SELECTOR, selector)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", node)
    node.click()


@pytest.mark.parametrize("width", [375, 1280])
@pytest.mark.parametrize("make", [chains.plan, chains.branded_plan])
def test_every_mark_has_a_size_and_some_ink(browser, show, make, width):
    show(make(), width)
    script = """
        const marks = document.querySelectorAll(":is(.bar, .keys, .whisker, .curve, .meter) i");
        return [...marks].filter(mark => mark.checkVisibility()).map(mark => {
            const style = getComputedStyle(mark), box = mark.getBoundingClientRect();
            const hasInk = style.backgroundColor !== "rgba(0, 0, 0, 0)"
                || style.backgroundImage !== "none" || style.borderLeftWidth !== "0px";
            const isNothing = parseFloat(mark.style.width) < 0.5;
            return [mark.className, hasInk && box.height >= 4 && (box.width > 0 || isNothing)];
        })"""
    marks = browser.execute_script(script)
    assert {"interval", "lost", "to1", "range", "zero", "dot"} <= {name for name, _ in marks}
    assert [name for name, is_seen in marks if not is_seen] == []


def test_the_interval_is_drawn_where_it_is(browser, show):
    plan = chains.plan()
    show(plan)
    for step, row in zip(
        plan.drop_order, browser.find_elements(By.CLASS_NAME, "flow"), strict=True
    ):
        bar, line = (row.find_element(By.CLASS_NAME, name).rect for name in ("bar", "interval"))
        ends = 1 - (line["x"] - bar["x"] + np.array([line["width"], 0])) / bar["width"]
        assert ends == pytest.approx(plan.products[step.product].incremental_interval, abs=0.01)


def with_transfers(plan, label, transfers):
    facts = plan.products[label]._replace(incremental=transfers[None], transfers=transfers)
    return attrs.evolve(plan, products={**plan.products, label: facts})


def test_the_shares_of_a_row_add_up_and_name_who_sells_less(browser, show):
    transfers = {None: 0.674, "p1": 0.264, "p3": 0.166, "p5": -0.02, "p4": -0.084}
    for plan in chains.branded_plan(), with_transfers(chains.plan(), "p2", transfers):
        show(plan)
        for row in browser.find_elements(By.CLASS_NAME, "keys"):
            keys = [key.text for key in row.find_elements(By.TAG_NAME, "span")]
            assert sum(int(key.partition("%")[0]) for key in keys) == 100
    assert texts(browser, ".flow[data-label=p2] .less") == ["-10% as p4 and others sell less"]
    assert "A share below 0" in texts(browser, "#transfers > p")[0]


def test_any_shares_are_rounded_to_a_sum_of_100():
    random = np.random.default_rng(0)
    for _ in range(2000):
        shares = np.sort(random.normal(0.05, random.choice([0.01, 0.1]), random.integers(1, 9)))[
            ::-1
        ]
        transfers = {None: 1 - shares.sum(), **dict(enumerate(shares.tolist()))}
        facts = (
            chains.plan().products["p1"]._replace(incremental=transfers[None], transfers=transfers)
        )
        parts = charts.flow(facts).parts
        assert sum(part.percent for part in parts) == 100
        assert sum(part.width for part in parts) == pytest.approx(100)
        for part in parts[1:]:
            assert abs(part.percent - 100 * shares[part.products].sum()) < 1


def test_a_row_says_what_dropping_its_product_alone_costs(browser, show):
    plan = chains.plan()
    show(plan)
    for label in plan.products:
        change = plan.what_if(drop=label)
        amounts = (gain * change.earnings for gain in (change.gain, *change.interval))
        assert numbers(browser, f".flow[data-label={label}] .worth") == money(*amounts)


def test_the_first_changes_add_up_to_the_headline(browser, show):
    plan = chains.branded_plan()
    show(plan)
    steps = numbers(browser, ":is(.first-moves, #other-changes) td:nth-child(2)")
    assert len(steps) == len(plan.moves) + 1
    assert sum(steps) == pytest.approx(plan.gain * plan.earnings, abs=len(steps))
    assert numbers(browser, "#other-changes .number b") == shown(plan.gain)


def test_a_tiny_change_has_enough_digits(browser, show):
    show(attrs.evolve(chains.plan(), gain=-1.24e-4, interval=(-2.1e-4, -3.1e-5)))
    assert texts(browser, "#gain") == ["-0.012%"]
    assert (
        "a very small one. With 90% confidence it lies between -0.021% and -0.003% (-$"
        in (texts(browser, "#sureness")[0])
    )


def test_the_caution_on_transfers_describes_the_model_that_gave_them(browser, show):
    for plan, words in (chains.plan(), "flexible model"), (chains.branded_plan(), "popular"):
        assert isinstance(plan.model.base, dc.AttributeModel) == (words == "popular")
        show(attrs.evolve(plan, evidence=dict.fromkeys(plan.products, 0.1)))
        said = " ".join(texts(browser, "#transfers > p"))
        assert [x for x in ("flexible model", "popular") if x in said] == [words]
        assert "The prior is what" in said
        assert "rests on" not in " ".join(texts(browser, ".flow"))


def test_a_plan_for_revenue_speaks_of_no_margin(browser, show):
    plan = named_plan()
    costly = [way._replace(cost=0.02) for way in plan.alternatives]
    show(attrs.evolve(plan, alternatives=tuple(costly)))
    assert (plan.basis, "price x rate of sale" in texts(browser, "#sureness")[0]) == (
        "revenue",
        True,
    )
    assert "margin" not in texts(browser, "main")[0]


def test_codes_come_with_names_or_attributes(browser, show):
    plan = chains.branded_plan()
    show(plan)
    for text in texts(
        browser, ".first-moves b:not(.number b), .tag, .keys span, .later td:first-child"
    ):
        for label in re.findall(r"\bp\d+\b", text):
            assert plan.attribute_values["brand"][label] in text
    show(dc.to_html(plan.model))
    assert all("[Brand " in text for text in texts(browser, ".matrix .name")[:-1])
    show(dc.to_html(named_plan().model, revenues=[1] * 5))
    assert [text.partition(". ")[2] for text in texts(browser, ".matrix .name")[:-1]] == NAMES
    assert not re.search(r"\bp\d\b", texts(browser, "body")[0])


def test_the_best_match_comes_first(browser, show):
    show(named_plan())
    for typed, first in ("cola", "Cola"), ("nan's", NAMES[3]), ("p2", "Cola zero"):
        search(browser, "flow-search", typed)
        assert seen(browser, ".flow .name")[0] == first
    everyone = seen(browser, ".store .head > span > b:first-child")
    search(browser, "store-search", "store 1")
    assert seen(browser, "#store-list .head > span > b:first-child")[0] == "Store 1"
    search(browser, "store-search", "")
    assert seen(browser, "#store-list .head > span > b:first-child") == everyone


def test_a_store_without_a_change_is_found_with_its_range(browser, show):
    show(named_plan())
    assert "because a rule demands it" in texts(browser, "#losing")[0]
    search(browser, "store-search", "Store 22")
    (row,) = seen(browser, ".store, .kept")
    assert row.startswith("Store 22")
    assert row.endswith("No change Keep " + " ".join(NAMES[:4]))
    search(browser, "store-search", "Stoer 22")
    assert (seen(browser, ".store, .kept"), seen(browser, "#stores .found")) == (
        [],
        ["Nothing matches."],
    )


def test_a_group_opens_at_the_first_click_and_stays_open(browser, show):
    show(chains.branded_plan())
    choose(browser, "flow-group", "brand")
    search(browser, "flow-search", "p")
    click(browser, ".group summary")
    (opened,) = texts(browser, ".group[open] summary")
    choose(browser, "flow-order", "name")
    assert texts(browser, ".group[open] summary") == [opened]


def having(browser):
    return texts(browser, "#try-products .having") + texts(browser, "#try-gain")


def test_ticks_are_never_lost(browser, show):
    show(chains.plan())
    choose(browser, "try-start", "today")
    start = having(browser)
    partly = next(k for k, text in enumerate(start) if text)
    for _ in range(3):
        tick(browser, partly)
    assert having(browser) == start

    tick(browser, partly)
    ticked = having(browser)
    assert ticked != start
    for name, away, back in ("try-store", "s3", "All stores"), ("try-start", "the plan", "today"):
        choose(browser, name, away)
        choose(browser, name, back)
        assert having(browser) == ticked
    assert texts(browser, "#try-changes") == ["You changed 1 product."]
    click(browser, "#try-reset")
    assert having(browser) == start
    click(browser, "#try-undo")
    assert having(browser) == ticked


@pytest.mark.parametrize("is_cached", [True, False])
def test_the_figures_match_the_controls_after_back(browser, show, tmp_path, is_cached):
    plan = chains.plan()
    show(plan)
    choose(browser, "try-store", "s9")
    choose(browser, "try-start", "today")
    label = plan.current["s9"][0]
    tick(browser, list(plan.products).index(label))
    change = plan.what_if(drop=label, store="s9")
    if not is_cached:  # a page that listens for this event is loaded anew
        browser.execute_script("addEventListener('unload', () => {})")
    (tmp_path / "other.html").write_text("<p>Another page</p>")
    browser.get((tmp_path / "other.html").as_uri())
    browser.back()
    assert texts(browser, "#try option:checked") == ["s9", "today"]
    assert numbers(browser, "#try-gain") == shown(change.gain)
    assert numbers(browser, "#try-earnings") == money(change.earnings * (1 + change.gain))


def test_a_phone_has_links_to_the_sections_and_keeps_signs_with_their_amounts(browser, show):
    show(chains.branded_plan(), 360, 640)
    links = browser.find_elements(By.CSS_SELECTOR, "nav a")
    sections = browser.find_elements(By.CSS_SELECTOR, "main > *")
    assert [x.get_dom_attribute("href")[1:] for x in links] == [
        x.get_dom_attribute("id") for x in sections
    ]
    browser.find_element(By.LINK_TEXT, "Stores").click()
    top = "return document.querySelector(arguments[0]).getBoundingClientRect().top"
    assert browser.execute_script(top, "nav") == 0
    assert 30 < browser.execute_script(top, "#stores h2") < 100
    script = r"""
        const parted = [], texts = document.createTreeWalker(document.querySelector("main"), 4);
        while (texts.nextNode()) {
            for (const found of texts.currentNode.data.matchAll(/(?<![^\s(])[-+]\$?\d[\d,.]*/g)) {
                const style = getComputedStyle(texts.currentNode.parentElement);
                const isNote = texts.currentNode.parentElement.closest("#notes");
                if (style.whiteSpace !== "nowrap" && !isNote) parted.push(found[0]);
            }
        }
        return parted"""
    assert browser.execute_script(script) == []


def test_the_matrix_keeps_its_row_names_on_a_phone(browser, show):
    show(dc.to_html(chains.branded_plan().model), 360)
    browser.execute_script("document.querySelector('.scroll').scrollLeft = 1e4")
    name = browser.find_element(By.CSS_SELECTOR, ".matrix .name").rect
    assert 0 <= name["x"] < name["x"] + name["width"] < 200


def test_print_shows_the_whole_plan_whatever_was_searched_for(browser, show):
    plan = named_plan()
    show(plan)
    search(browser, "store-search", "Store 22")
    search(browser, "flow-search", "tonic")
    note = """addEventListener("beforeprint", () => window.printed = [".store", ".flow"].map(
        kind => [...document.querySelectorAll(kind)].filter(x => x.checkVisibility()).length))"""
    browser.execute_script(note)
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
    assert browser.execute_script("return printed") == [23, 5]
    assert seen(browser, ".flow .name") == ["Tonic"]
