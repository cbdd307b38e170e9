"""The decision in a few sentences: what to do, what it brings, and how sure that is."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from dfchoice.core.labels import Label, counted, printable
from dfchoice.io.tables.values.spelling import look_of
from dfchoice.reporting.names import attribute_model_in, display_names
from dfchoice.retail.demand.constants import LEARNED
from dfchoice.retail.logs.attributes.sizes import find_size
from dfchoice.retail.planning.result.fields import Alternative, Move, PlanFields
from dfchoice.retail.planning.wording import Money, digits_for, joined, percent, span

_RULES = ("top earners", "best sellers")
_RANKED_BY = {
    "profit": "margin x rate of sale",
    "revenue": "price x rate of sale",
    "units": "rate of sale",
}
_WORTH_SAYING = 0.0005  # a gain that does not round to 0.0%
_FEW_CHANGES = 6  # products, which a reader takes in at a glance


class Summary(NamedTuple):
    """The decision as sentences. A sentence that does not apply is empty."""

    alarm: str
    decision: str
    moves: str
    first: str
    gain: str
    sureness: str
    unchanged: str
    passed_over: str
    baseline: str
    evidence: str
    pack_sizes: str
    trial: str
    gap: str
    basis: str

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in self if text)


def summary_of(plan: PlanFields) -> Summary:
    """Say what the plan's figures mean."""
    changed = count_changed(plan)
    return Summary(
        alarm=printable(plan.alarm),
        decision=_decision(plan, changed),
        moves=_moves(plan),
        first=_first(plan),
        gain=_gain(plan) if changed else "",
        sureness=_sureness(plan) if changed else _why_not(plan),
        unchanged=_unchanged(plan, changed),
        passed_over=_passed_over(plan) if changed else "",
        baseline=_baseline(plan),
        evidence=_evidence(plan),
        pack_sizes=_pack_sizes(plan),
        trial=_trial(plan),
        gap=_gap(plan),
        basis=plan.notes["What was asked"][0],
    )


def count_changed(plan: PlanFields) -> int:
    """The number of stores whose assortment changes."""
    return sum(bool(change.add or change.drop) for change in plan.stores.values())


def names_of(plan: PlanFields, described: bool = True) -> dict[Label, str]:
    """Each product as the reader knows it. A mere code gets some attributes, if ``described``."""
    bare = display_names(plan.model.products, plan.model.names)
    names = display_names(plan.model.products, plan.model.names, plan.attribute_values)
    return {
        label: name
        + " (new: forecast)" * (label in plan.new_products)
        + names[label].removeprefix(name) * described
        for label, name in bare.items()
    }


def tally(lists: Iterable[Iterable[Label]]) -> list[tuple[Label, int]]:
    """The products of the stores' lists, with the one in most lists first."""
    return Counter(label for labels in lists for label in labels).most_common()


def products_in_order(plan: PlanFields) -> list[Label]:
    """The products in the order to drop them, and then the products outside that order."""
    return list(dict.fromkeys([*(step.product for step in plan.drop_order), *plan.products]))


def describe_alternative(way: Alternative) -> str:
    """A name for a row of the plan's alternatives."""
    if way.kind == "stores":
        alike = "all alike" if way.shelves == 1 else f"{way.shelves:,} different ones"
        return f"An assortment for each store: {alike}"
    if way.kind == "clusters":
        return "One assortment everywhere" if way.shelves == 1 else f"{way.shelves} shared ranges"
    return f"Each store's {way.kind}"


def shown_alternatives(plan: PlanFields) -> list[Alternative]:
    """The plan's alternatives, with only the strongest of the simple rules."""
    rules = [way for way in plan.alternatives if way.kind in _RULES]
    return [way for way in plan.alternatives if way not in rules[1:]]


def _decision(plan: PlanFields, changed: int) -> str:
    if not changed:
        return f"Keep today's {'assortment' if len(plan.stores) == 1 else 'assortments'}."
    if len(plan.stores) == 1:
        return "Change the assortment."
    where = f"{changed:,} of {len(plan.stores):,}"
    if changed == len(plan.stores):
        where = "both" if changed == 2 else f"all {changed:,}"
    ranges = max(change.cluster for change in plan.stores.values())
    to = ""
    if _is_shared(plan):
        to = ", to one assortment for all" if ranges == 1 else f", to {ranges} shared ranges"
    return f"Change the assortment in {where} stores{to}."


def _moves(plan: PlanFields) -> str:
    names = names_of(plan)
    sentences = []
    for verb, moves in (
        ("Drop", tally(change.drop for change in plan.stores.values())),
        ("Add", tally(change.add for change in plan.stores.values())),
    ):
        words = [
            names[label] + f" ({counted(count, 'store')})" * (len(plan.stores) > 1)
            for label, count in moves
        ]
        if words:
            sentences.append(f"{verb} {joined(words)}.")
    return " ".join(sentences)


def _first(plan: PlanFields) -> str:
    """The moves that bring most of the gain, if there are so many changes that an order helps."""
    moved = {label for change in plan.stores.values() for label in change.add + change.drop}
    is_forced = bool(plan.moves) and plan.moves[0].product is None
    start = plan.moves[0].gain if is_forced else 0.0
    has_free_move = any(move.product is not None for move in plan.moves)
    if len(moved) <= _FEW_CHANGES or not has_free_move or not plan.gain > start:
        return ""
    names = names_of(plan)
    chosen = []
    for move in plan.moves:
        if move.product is not None:
            chosen.append(f"{verb_of(move).lower()} {names[move.product]}")
        part = min((move.gain - start) / (plan.gain - start), 1)
        if part > 0.5:
            break
    bring = "brings" if len(chosen) == 1 else "bring"
    return (
        f"{counted(len(chosen), 'change')} {bring} {percent(part, 0, '')} of what the plan gains"
        f"{' beyond meeting the rules' * is_forced}: {joined(chosen)}."
    )


def verb_of(move: Move) -> str:
    """What a move does with its own product."""
    return "Add" if move.product in move.add else "Drop"


def _evidence(plan: PlanFields) -> str:
    """A caution if the transfers of most units are assumed."""
    units = {label: plan.products[label].units_today for label in plan.evidence}
    assumed = sum(amount for label, amount in units.items() if plan.evidence[label] < LEARNED)
    if not assumed > sum(units.values()) / 2:
        return ""
    if attribute_model_in(plan.model) is None:
        return (
            "The log shows little of who substitutes for whom. The transfers come from a flexible "
            "model that fits the log, and another model that fits as well could send the units to "
            "other products. Read the named substitutes as a first guess."
        )
    if learned := [name for name, x in plan.attributes.items() if x.evidence >= LEARNED]:
        return (
            f"The log shows how much customers insist on {joined([*map(printable, learned)])}. "
            "Beyond that, the transfers between single products rest mostly on the prior, which "
            "assumes that the more popular of two equally similar products gets more."
        )
    by = "their attributes" if plan.attribute_values else "price"
    alike = f", the more so if they are alike in {by}" * bool(plan.attributes)
    return (
        "The log shows little of who substitutes for whom, so the transfers rest mostly on the "
        f"prior, which assumes that buyers move to popular products{alike}."
    )


def _pack_sizes(plan: PlanFields) -> str:
    """A caution if two products look like sizes of one product, and their transfers are assumed."""
    lines: dict[str, list[Label]] = {}
    for label, evidence in plan.evidence.items():
        size = find_size(plan.model.names.get(label, str(label)))
        if size and size.rest.strip() and evidence < LEARNED and plan.products[label].stores_today:
            lines.setdefault(look_of(size.rest), []).append(label)

    if not (twins := [line for line in lines.values() if len(line) > 1]):
        return ""
    names = names_of(plan)
    first, second, *_ = twins[0]
    more = f" (one of {len(twins):,} such groups)" * (len(twins) > 1)
    return (
        f"{names[first]} and {names[second]} look like sizes of one product{more}, and the log "
        "does not show how many buyers move between them. It may be far more than the model "
        "assumes, and then dropping one costs less."
    )


def _gain(plan: PlanFields) -> str:
    money = Money(plan.basis, plan.currency)
    amount = plan.gain * abs(plan.earnings)
    text = (
        f"Expected change in {plan.basis}: {percent(plan.gain)}, or {money(amount, '+')} a "
        f"{plan.period_name} on {money(plan.earnings)} today"
    )
    if plan.periods_per_year:
        text += f" ({money(amount * plan.periods_per_year, '+')} a year)"
    return f"{text}."


def _sureness(plan: PlanFields) -> str:
    money = Money(plan.basis, plan.currency)
    (low, high) = plan.interval
    amounts = " to ".join(money(end * abs(plan.earnings), "+") for end in plan.interval)
    digits = digits_for(low, high)
    text = (
        f"With 90% confidence it lies between {percent(low, digits)} and {percent(high, digits)} "
        f"({amounts} a {plan.period_name})."
    )
    if plan.alarm:
        return (
            f"If the inputs are right, its 90% interval runs from {span(plan.interval)} ({amounts} "
            f"a {plan.period_name}). Do not count on a gain until they are checked."
        )
    if low > 0:
        return f"This is very likely a gain. {text}"
    if plan.gain + low >= 0 and not plan.forced:
        return (
            f"This is likely a gain, but not a sure one. {text} It is advised because it is "
            "expected to bring more than it would lose at the low end."
        )
    cause = "Today's assortments differ more than the number of ranges allows."
    if plan.forced:
        where = f" in {counted(plan.forced, 'store')}" if len(plan.stores) > 1 else ""
        cause = (
            f"The rules forbid today's assortment{where}, and this is the best way found to meet "
            "them."
        )
    verdict = "is very likely a loss" if high < 0 else "may be a gain or a loss"
    verdict += ", but a very small one" * (digits > 1)
    return f"This {verdict}. {text} {cause}"


def _why_not(plan: PlanFields) -> str:
    if plan.passed_over is None:
        return "No allowed change is expected to earn more."
    gain, interval = plan.passed_over
    return (
        f"No change is clearly better. The best one found may bring {percent(gain)} of "
        f"{plan.basis}, but its 90% interval runs from {span(interval)}."
    )


def _passed_over(plan: PlanFields) -> str:
    if plan.passed_over is None or plan.passed_over.gain < _WORTH_SAYING:
        return ""
    gain, interval = plan.passed_over
    return (
        f"Bolder changes may bring a further {percent(gain)} of {plan.basis}, but are left out as "
        f"too unsure: their 90% interval runs from {span(interval)}."
    )


def _unchanged(plan: PlanFields, changed: int) -> str:
    others = len(plan.stores) - changed
    if not changed or not others or _is_shared(plan):
        return ""
    stores = "store" if others == 1 else f"{others:,} stores"
    return f"No change is clearly better in the other {stores}."


def _is_shared(plan: PlanFields) -> bool:
    return any(each.is_plan and each.kind == "clusters" for each in plan.alternatives)


def _baseline(plan: PlanFields) -> str:
    for each in shown_alternatives(plan):
        if each.kind in _RULES and each.cost >= _WORTH_SAYING:
            money = Money(plan.basis, plan.currency)(each.cost * abs(plan.earnings))
            sure = "" if each.cost_interval[0] > 0 else ", though that difference is unsure"
            by = f" ({_RANKED_BY[plan.basis]})" * (each.kind == "top earners")
            return (
                f"Filling as many places with {each.kind}{by} would earn {money} a "
                f"{plan.period_name} less than this plan{sure}."
            )
    return ""


def _gap(plan: PlanFields) -> str:
    if plan.gap is None:
        return ""
    # The figure is a bound, so it is rounded up. Like every gain, it is a part of today's earnings.
    of_today = plan.gap * max(1, 1 + plan.gain)
    gap = percent(max(math.ceil(1000 * of_today - 1e-6), 1) / 1000, 1, "")
    return f"By the plan's model, no allowed assortments earn more than {gap} above this plan."


def _trial(plan: PlanFields) -> str:
    if (trial := plan.trial) is None:
        return ""
    names = names_of(plan)
    period = plan.period_name
    how = f"of {counted(len(trial.stores), 'store')} for {counted(trial.periods, period)}"
    if len(plan.stores) == 1:
        how = f"every other {period} for {counted(trial.periods, period)}"
    if trial.replacement is not None:
        how += f", with {names[trial.replacement]} in its place"
    width = percent(trial.interval[1] - trial.gain, sign="")
    outcome = "should settle it" if trial.settles else "helps, but may not settle it"
    return (
        f"Still open: whether {names[trial.product]} earns its place. As a trial, take it out "
        f"{how}. That {outcome}: the uncertainty would fall from ±{width} to "
        f"±{percent(trial.precision, sign='')} of such a store's {plan.basis}."
    )
