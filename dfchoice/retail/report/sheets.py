"""What the sheets of a plan's workbook hold."""

from collections.abc import Iterator, Mapping, Sequence

from dfchoice.core.labels import Label, counted, printable
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.result.summary import (
    count_changed,
    describe_alternative,
    names_of,
    products_in_order,
    shown_alternatives,
    summary_of,
    verb_of,
)
from dfchoice.retail.planning.uncertainty.ensemble import Interval
from dfchoice.retail.planning.wording import digits_for, odd_shares, source
from dfchoice.retail.report.groups import closest_substitutes
from dfchoice.retail.report.workbook import (
    CHANGE,
    DECIMAL,
    GAIN,
    SHARE,
    TEXT,
    WHOLE,
    Sheet,
    SheetColumn,
    Styled,
    workbook_bytes,
)

_PRODUCT = SheetColumn("Product", TEXT, 38)
_STORE = SheetColumn("Store", TEXT, 18)
_LOST = "(lost)"
# Of one product's transfers, the largest get a row each. All pairs of 300 products are 90,000 rows.
_MOST_RECEIVERS = 30
_ALL_TRANSFERS = "dfchoice what-if lists each of them."


def plan_workbook(plan: Plan, title: str) -> bytes:
    """The workbook. Its first five sheets follow the report, and the other sheets hold details."""
    return workbook_bytes(
        [
            _summary(plan, title),
            _changes(plan),
            _products(plan),
            _transfers(plan),
            _assumptions(plan),
            _assortments(plan),
            _sizes(plan),
            _alternatives(plan),
            _moves(plan),
            _attributes(plan),
        ]
    )


def _with_interval(heading: str, style: str) -> list[SheetColumn]:
    names = heading, f"{heading}, 90% low", f"{heading}, 90% high"
    return [SheetColumn(name, style) for name in names]


def _per_period(plan: Plan, what: str) -> str:
    currency = f" ({plan.currency})" * bool(plan.currency and plan.basis != "units")
    return f"{what} a {plan.period_name}{currency}"


def _summary(plan: Plan, title: str) -> Sheet:
    def estimate(name: str, factor: float, style: str) -> Sequence[object]:
        return name, *(Styled(factor * gain, style) for gain in (plan.gain, *plan.interval))

    said = summary_of(plan)
    size = abs(plan.earnings)
    digits = digits_for(plan.gain, *plan.interval)
    rows: list[Sequence[object]] = [
        (f"Range plan: {title}" if title else "Range plan",),
        *((text,) for text in (said.alarm, said.decision) if text),
        (_per_period(plan, f"{plan.basis.capitalize()} today,"), Styled(plan.earnings, DECIMAL)),
        estimate(f"Change in {plan.basis}", 1, GAIN.replace(".0", "." + "0" * digits)),
        estimate(_per_period(plan, "Change"), size, CHANGE),
    ]
    if plan.periods_per_year:
        rows.append(estimate("Change a year", size * plan.periods_per_year, CHANGE))
    rows += [
        ("Stores", len(plan.stores)),
        ("Stores that change", count_changed(plan)),
        ("Stores whose assortment today is against the rules", plan.forced),
        (),
    ]
    sentences = *said, *plan.warnings
    rows += [(text,) for text in sentences if text not in ("", said.alarm, said.decision)]
    columns = [
        SheetColumn("Summary", TEXT, 90),
        *(
            SheetColumn(name, WHOLE, 18)
            for name in ("Value", "90% interval, low", "90% interval, high")
        ),
    ]
    return Sheet("Summary", columns, rows, is_table=False)


def _changes(plan: Plan) -> Sheet:
    names = names_of(plan)
    columns = [
        _STORE,
        SheetColumn("Drop", TEXT, 45),
        SheetColumn("Add", TEXT, 45),
        SheetColumn("Range", WHOLE, 9),
        SheetColumn("Products today", WHOLE, 11),
        SheetColumn("Products planned", WHOLE, 11),
        SheetColumn(_per_period(plan, f"{plan.basis.capitalize()} today,"), DECIMAL, 16),
        SheetColumn(_per_period(plan, "Change"), CHANGE),
        *_with_interval("Change", GAIN),
    ]
    rows = (
        (
            store,
            "; ".join(names[label] for label in change.drop),
            "; ".join(names[label] for label in change.add),
            change.cluster,
            len(plan.current[store]),
            len(plan.assortments[store]),
            change.earnings,
            change.gain * abs(change.earnings),
            change.gain,
            *change.interval,
        )
        for store, change in plan.stores.items()
    )
    return Sheet("Changes by store", columns, rows)


def _products(plan: Plan) -> Sheet:
    names = names_of(plan)
    period = plan.period_name
    steps = {step.product: (number, step.gain) for number, step in enumerate(plan.drop_order, 1)}
    columns = [
        _PRODUCT,
        SheetColumn("Stores today", WHOLE, 10),
        SheetColumn("Stores planned", WHOLE, 10),
        SheetColumn(f"Units a {period} today", DECIMAL),
        SheetColumn(f"Units a {period} planned", DECIMAL),
        SheetColumn("One unit earns", DECIMAL, 10),
        *_with_interval("Incremental", SHARE),
        SheetColumn(f"Store-{period}s missing", WHOLE),
        SheetColumn("Stores seen with and without", WHOLE),
        *_with_interval("Dropped alone", GAIN),
        SheetColumn("Order to drop", WHOLE, 10),
        SheetColumn("Dropped with all before", GAIN),
        SheetColumn("Units sold in the check", WHOLE),
        SheetColumn("Units predicted in the check", WHOLE),
        SheetColumn("Label in the log", TEXT, 38),
        SheetColumn("Closest substitutes", TEXT, 60),
        SheetColumn("Its transfers rest on", TEXT, 28),
        SheetColumn("Note", TEXT, 60),
        *(SheetColumn(f"Attribute: {printable(name)}", TEXT, 22) for name in plan.attribute_values),
    ]
    rows = []
    for label in products_in_order(plan):
        facts = plan.products[label]
        rows.append(
            (
                names[label],
                facts.stores_today,
                facts.stores_planned,
                facts.units_today,
                facts.units_planned,
                facts.margin,
                facts.incremental,
                *facts.incremental_interval,
                facts.missing,
                facts.stores_tested,
                facts.gain,
                *facts.interval,
                *steps.get(label, (None, None)),
                plan.check and plan.check.sold[label],
                plan.check and plan.check.predicted[label],
                label,
                "; ".join(names[each.product] for each in closest_substitutes(plan, label)),
                source(plan.evidence[label]) if plan.evidence else None,
                odd_shares(facts.transfers, facts.incremental_interval),
                *(values.get(label) for values in plan.attribute_values.values()),
            )
        )
    return Sheet("Products", columns, rows)


def _transfers(plan: Plan) -> Sheet:
    names = names_of(plan)
    columns = [
        SheetColumn("Without", TEXT, 38),
        SheetColumn("Its units go to", TEXT, 38),
        SheetColumn("Share", SHARE),
        SheetColumn(f"Units a {plan.period_name}", DECIMAL),
        SheetColumn("Note", TEXT, 60),
    ]

    def rows() -> Iterator[Sequence[object]]:
        for label in products_in_order(plan):
            facts = plan.products[label]
            shares = {to: share for to, share in facts.transfers.items() if to is not None}
            by_size = sorted(shares, key=lambda to: -abs(shares[to]))
            small = set(by_size[_MOST_RECEIVERS:] if len(shares) > _MOST_RECEIVERS + 1 else ())
            for to, share in facts.transfers.items():
                if to not in small:
                    note = odd_shares({to: share}, (share, share) if to is None else (0, 1))
                    receiver = _LOST if to is None else names[to]
                    yield names[label], receiver, share, share * facts.units_today, note
            if small:
                rest = sum(shares[to] for to in by_size[_MOST_RECEIVERS:])
                others = f"({counted(len(small), 'other product')})"
                yield names[label], others, rest, rest * facts.units_today, _ALL_TRANSFERS

    return Sheet("Transfers", columns, rows())


def _assumptions(plan: Plan) -> Sheet:
    rows = [("Take care", text) for text in plan.warnings]
    rows += [(topic, text) for topic, texts in plan.notes.items() for text in texts]
    if plan.trial is not None:
        rows.append(("Stores for the trial", ", ".join(map(str, plan.trial.stores))))
    columns = [SheetColumn("Topic", TEXT, 26), SheetColumn("Statement", TEXT, 120)]
    return Sheet("Assumptions", columns, rows, is_table=False)


def _assortments(plan: Plan) -> Sheet:
    names = names_of(plan)

    def rows() -> Iterator[Sequence[object]]:
        for store, change in plan.stores.items():
            actions = dict.fromkeys(plan.current[store], "keep")
            actions |= dict.fromkeys(change.drop, "drop") | dict.fromkeys(change.add, "add")
            for label, action in actions.items():
                note = "sold lately" if label in change.sold_lately else None
                yield store, names[label], action, note, label

    columns = [
        _STORE,
        _PRODUCT,
        SheetColumn("Action"),
        SheetColumn("Note"),
        SheetColumn("Label in the log", TEXT, 38),
    ]
    return Sheet("Shelves", columns, rows())


def _gain_cells(plan: Plan, gain: float, interval: Interval) -> tuple[float, ...]:
    return gain * abs(plan.earnings), gain, *interval


def _sizes(plan: Plan) -> Sheet:
    columns = [
        SheetColumn("Most products", WHOLE),
        SheetColumn(_per_period(plan, "Change"), CHANGE),
        *_with_interval("Change", GAIN),
    ]
    rows = ((size, *_gain_cells(plan, gain, interval)) for size, gain, interval in plan.size_curve)
    return Sheet("Size curve", columns, rows)


def _alternatives(plan: Plan) -> Sheet:
    columns = [
        SheetColumn("Way of choosing", TEXT, 50),
        SheetColumn(_per_period(plan, "Change"), CHANGE),
        *_with_interval("Change", GAIN),
        *_with_interval("Less than the plan", GAIN),
    ]
    rows = (
        (
            describe_alternative(each) + " (the plan)" * each.is_plan,
            *_gain_cells(plan, each.gain, each.interval),
            each.cost,
            *each.cost_interval,
        )
        for each in shown_alternatives(plan)
    )
    return Sheet("Alternatives", columns, rows)


def _moves(plan: Plan) -> Sheet:
    names = names_of(plan)

    def listed(stores: Mapping[Label, int]) -> str:
        return "; ".join(f"{names[label]} ({count})" for label, count in stores.items())

    columns = [
        SheetColumn("Change", TEXT, 45),
        SheetColumn("Drop (stores)", TEXT, 60),
        SheetColumn("Add (stores)", TEXT, 60),
        SheetColumn(_per_period(plan, "Change so far,"), CHANGE),
        *_with_interval("Change so far", GAIN),
    ]
    rows = (
        (
            "Meet the rules" if move.product is None else f"{verb_of(move)} {names[move.product]}",
            listed(move.drop),
            listed(move.add),
            *_gain_cells(plan, move.gain, move.interval),
        )
        for move in plan.moves
    )
    return Sheet("First changes", columns, rows)


def _attributes(plan: Plan) -> Sheet:
    columns = [
        SheetColumn("Attribute", TEXT, 30),
        *_with_interval("Insistence", SHARE),
        SheetColumn("Rests on", TEXT, 28),
    ]
    rows = (
        (name, effect.insistence, *effect.interval, source(effect.evidence))
        for name, effect in plan.attributes.items()
    )
    return Sheet("Attributes", columns, rows)
