"""Choices as survey programs write them: positions, places on a screen and skipped tasks."""

import io
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import hints

TEAS = ["assam", "chai", "earl grey", "jasmine", "mint", "rooibos"]
SIZE = 3
_RANDOM = np.random.default_rng(5)
# Each task's teas, and the chosen position from 0. Position 3 is none of them.
TASKS = [
    (_RANDOM.choice(TEAS, SIZE, replace=False).tolist(), int(_RANDOM.integers(4)))
    for _ in range(120)
]


def truth(tasks=TASKS):
    return Counter((frozenset(teas), [*teas, None][pick]) for teas, pick in tasks)


def found(data):
    return +Counter(
        {
            (frozenset(np.array(data.products)[offered].tolist()), label): count
            for offered, counts in zip(data.offered, data.counts, strict=True)
            for label, count in zip((None, *data.products), counts, strict=True)
        }
    )


def long(cell, tasks=TASKS, none=None):
    """``cell`` gives the choice column from the case, the row's position and the chosen one."""
    rows = [
        (case, tea, cell(case, place, pick))
        for case, (teas, pick) in enumerate(tasks)
        for place, tea in enumerate(teas if none is None else [*teas, none])
    ]
    return pd.DataFrame(rows, columns=["case", "product", "choice"])


def slots(cell, tasks=TASKS):
    rows = [(*teas, cell(pick)) for teas, pick in tasks]
    return pd.DataFrame(rows, columns=["alt_1", "alt_2", "alt_3", "choice"])


def read(table, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dc.DFChoiceWarning)
        return dc.read_choices(io.StringIO(table.to_csv(index=False)), **options)


def quietly(table, **options):
    data = read(table, **options)
    assert data.account.warnings == ()
    return found(data)


@pytest.mark.parametrize(
    "cell",
    [
        lambda _, place, pick: pick + 1 if place == 0 else 0,
        lambda _, place, pick: pick + 1 if place == 0 else "",
        lambda _, place, pick: pick + 1 if place == 2 else "NA",
        lambda _, place, pick: (pick + 1) % 4 if place == 0 else 0,
        lambda _, place, pick: pick + 1,
        lambda _, place, pick: place + 1 if place == pick else 0,
    ],
)
def test_the_chosen_position_is_no_count(cell):
    assert quietly(long(cell)) == truth()
    cases = read(long(cell).assign(price=lambda x: 1 + x.index % 4), price="price")
    assert cases.counts.sum(axis=0).tolist() == read(long(cell)).counts.sum(axis=0).tolist()


@pytest.mark.parametrize("filler", [0, ""])
def test_positions_may_count_from_zero(filler):
    tasks = [task for task in TASKS if task[1] < SIZE]
    table = long(lambda _, place, pick: filler if place else pick, tasks)
    assert quietly(table) == quietly(slots(int, tasks)) == truth(tasks)
    assert quietly(slots(int, tasks).iloc[:, ::-1]) == truth(tasks)


def test_the_caller_may_say_that_positions_count_from_zero():
    assert quietly(slots(int), no_purchase=3) == truth()
    few = [task for task in TASKS if task[1] < SIZE][:9]
    with pytest.raises(dc.InputError, match="not among the positions") as error:
        read(slots(int, few))
    assert quietly(slots(int, few), **error.value.hints[1]) == truth(few)


@pytest.mark.parametrize("cell", [lambda pick: pick + 1, lambda pick: (pick + 1) % 4])
def test_slots_that_count_from_one(cell):
    assert quietly(slots(cell)) == truth()


def test_codes_of_products_on_the_first_row_are_asked_for():
    def cell(case, place, pick):
        return 0 if place or pick == SIZE else 11 + TEAS.index(TASKS[case][0][pick])

    with pytest.raises(dc.InputError, match="If the choices are codes"):
        read(long(cell))
    assert quietly(long(cell), codes=dict(enumerate(TEAS, 11))) == truth()


def test_real_counts_stay_counts():
    table = long(lambda case, place, pick: (1 + case % 3) * (place == pick))
    assert read(table).counts.sum() == table.choice.sum()


@pytest.mark.parametrize("places", [[1, 2, 3, 4], [*"ABCD"]])
@pytest.mark.parametrize("none", ["NA", ""])
def test_a_place_on_the_screen_is_no_product(places, none):
    table = long(lambda _, place, pick: int(place == pick), none=none)
    table = table.rename(columns={"product": "tea"}).assign(alt=places * len(TASKS))
    (text,) = read(table).account.warnings
    assert "place on the screen" in text
    assert quietly(table, **hints(text)[0]) == truth()


def test_an_outside_option_called_na_is_pointed_out():
    table = long(lambda _, place, pick: int(place == pick), none="NA")
    (text,) = read(table).account.warnings
    assert quietly(table, **hints(text)[0]) == truth()


ANSWERED = [task for case, task in enumerate(TASKS) if case % 7]


@pytest.mark.parametrize(
    ("blank", "none"), [(0, "none"), ("", "none"), ("NA", "none"), ("NA", None), ("NaN", None)]
)
def test_a_skipped_task_is_no_choice(blank, none):
    table = long(lambda case, place, pick: int(place == pick) if case % 7 else blank, none=none)
    data = read(table, no_purchase=none)
    (text,) = data.account.warnings
    assert found(data) == truth(ANSWERED)
    assert data.account.dropped == {"of cases without an answer": 18 * (SIZE + bool(none))}
    as_none = [(teas, pick if case % 7 else SIZE) for case, (teas, pick) in enumerate(TASKS)]
    assert quietly(table, no_purchase=none, **hints(text)[0]) == truth(as_none)
    cases = read(table.assign(price=1 + table.index % 5), no_purchase=none, price="price")
    assert cases.counts.sum() == len(ANSWERED)


def sets(blank):
    rows = [
        ("|".join(teas), [*teas, "none"][pick] if case % 7 else blank)
        for case, (teas, pick) in enumerate(TASKS)
    ]
    return pd.DataFrame(rows, columns=["assortment", "choice"])


@pytest.mark.parametrize(
    "table", [sets(""), long(lambda case, place, pick: int(place == pick) if case % 7 else "")]
)
def test_blanks_beside_another_way_to_say_no_purchase_are_asked_about(table):
    (text,) = read(table).account.warnings
    skipped, bought_nothing = hints(text)
    assert quietly(table, **skipped) == truth(ANSWERED)
    assert quietly(table, **bought_nothing).total() == len(TASKS)


def test_a_missing_answer_in_one_row_is_refused_with_both_ways():
    with pytest.raises(dc.InputError) as error:
        read(sets("NA"))
    assert quietly(sets("NA"), **error.value.hints[1]) == truth(ANSWERED)


def test_blanks_that_say_no_are_no_skipped_tasks():
    assert quietly(long(lambda _, place, pick: "x" * (place == pick))) == truth()


def wide(labels, suffixes):
    columns = {
        f"{name}{suffix}": _RANDOM.integers(low, high, 60)
        for suffix in suffixes
        for name, low, high in (("fare", 20, 90), ("changes", 0, 3))
    }
    return pd.DataFrame({"id": range(60), "choice": labels * (60 // len(labels)), **columns})


@pytest.mark.parametrize(
    ("labels", "suffixes"),
    [
        (["choice1", "choice2"], "12"),
        (["alt 1", "alt 2", "alt 3"], "123"),
        (["trainA", "trainB"], ["_A", "_B"]),
    ],
)
def test_a_choice_that_ends_in_the_number_of_its_columns(labels, suffixes):
    table = wide(labels, suffixes)
    data = read(table)
    assert data.products == tuple(labels)
    assert data.counts.tolist() == [[0] + [60 / len(labels)] * len(labels)]
    confirm, use = (hints(text)[0] for text in data.account.warnings)
    assert read(table, **confirm) == data
    assert use == {"price": "fare", "features": ["changes"]}
    assert read(table, **use).products == data.products


def test_choices_from_zero_beside_columns_from_one_are_asked_about():
    table = wide([0, 1, 2], "123")
    (text,) = (x for x in read(table, price="fare").account.warnings if "count from 0" in x)
    assert read(table, price="fare", **hints(text)[0]).counts.sum(axis=0).tolist() == [
        0,
        20,
        20,
        20,
    ]


def test_a_row_of_totals_is_no_choice():
    table = wide(["choice1", "choice2"], "12")
    total = pd.DataFrame([{**table.drop(columns="choice").sum(), "id": "Total"}])
    footnote = pd.DataFrame([{"id": "Source: survey"}])
    assert read(pd.concat([table, total, footnote])) == read(table)


@pytest.mark.parametrize("layout", ["long", "slots"])
def test_the_customers_traits_are_pointed_out_and_labels_are_not(layout):
    table = slots(lambda pick: pick + 1)
    table = long(lambda _, place, pick: int(place == pick)) if layout == "long" else table
    case = table.get("case", table.index)
    labelled = table.assign(respID=case // 8, task=case % 8, store=case % 5)
    assert read(labelled).account.warnings == ()
    (text,) = read(labelled.assign(income=case * 37 % 90, town=case % 2)).account.warnings
    assert hints(text)[0]["features"] == ["income", "town"]


@pytest.mark.parametrize("skip", ["", 0, -1])
@pytest.mark.parametrize("decimals", ["", ".0"])
def test_skipping_tasks_keeps_the_position_that_means_none(skip, decimals):
    cells = [f"{pick + 1}{decimals}" if case % 7 else skip for case, (_, pick) in enumerate(TASKS)]
    tables = [slots(int).assign(choice=cells)]
    tables += [long(lambda case, place, pick: cells[case])] * (skip != -1)
    for table in tables:
        (text,) = read(table).account.warnings
        assert quietly(table, **hints(text)[0]) == truth(ANSWERED)


def test_a_code_for_a_missing_answer_is_named():
    table = long(lambda case, place, pick: pick + 1 if case % 7 else -99)
    with pytest.raises(dc.InputError, match="no position -99") as error:
        read(table)
    assert quietly(table, **error.value.hints[0]) == truth(ANSWERED)


def test_positions_follow_their_column_and_not_the_order_of_the_rows():
    table = long(lambda _, place, pick: pick + 1).assign(Concept=[1, 2, 3] * len(TASKS))
    table = table.sort_values(["case", "product"])
    assert quietly(table) == truth()
    warned = read(table.rename(columns={"Concept": "c"})).account.warnings
    assert any("in the order of a case's rows" in text for text in warned)


@pytest.mark.parametrize("words", [[*"ABC", "None"], ["Option 1", "Option 2", "Option 3", "none"]])
@pytest.mark.parametrize("heading", ["alt_{}", "alt{}_tea"])
def test_other_names_for_a_slot(words, heading):
    table = slots(words.__getitem__).set_axis([*map(heading.format, "123"), "choice"], axis=1)
    assert quietly(table) == truth()


@pytest.mark.parametrize("heading", ["price_{}", "alt{}_price"])
def test_the_hint_on_prices_keeps_the_slots(heading):
    prices = {heading.format(k): _RANDOM.integers(1, 5, len(TASKS)) for k in "123"}
    table = slots(lambda pick: pick + 1).assign(**prices)
    (text,) = read(table).account.warnings
    cases = read(table, **hints(text)[0])
    assert found(cases.pooled()) == truth()
    assert read(table.iloc[:, [2, 0, 1, 3, 5, 6, 4]], **hints(text)[0]) == cases
