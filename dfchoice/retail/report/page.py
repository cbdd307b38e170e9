"""The plan as one HTML file that works offline."""

import functools
import math
import re
from collections import Counter

from markupsafe import Markup, escape

from dfchoice.core.labels import Label, counted, printable
from dfchoice.reporting.names import trait_text
from dfchoice.reporting.templates import packaged_text, templates_of
from dfchoice.retail.demand.constants import LEARNED
from dfchoice.retail.planning import wording
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.result.summary import (
    count_changed,
    describe_alternative,
    names_of,
    products_in_order,
    shown_alternatives,
    summary_of,
    tally,
    verb_of,
)
from dfchoice.retail.report import charts
from dfchoice.retail.report.browser_models import browser_models
from dfchoice.retail.report.groups import closest_substitutes, groupings_of, tree_of


def plan_page(plan: Plan, title: str) -> str:
    """The report. Every text in it is escaped."""
    environment = templates_of(__package__)
    environment.filters |= {
        "counted": counted,
        "percent": lambda *given: _unbroken(wording.percent(*given)),
        "unbroken": _unbroken,
        "printable": printable,
        "rounded": wording.rounded,
        "source": wording.source,
        "span": lambda *given: _unbroken(wording.span(*given)),
    }
    environment.globals["digits_for"] = wording.digits_for
    money = wording.Money(plan.basis, plan.currency)
    changes = plan.stores.values()
    drops = tally(change.drop for change in changes)
    adds = tally(change.add for change in changes)
    largest = max(map(len, plan.assortments.values()))
    # The stores with most at stake come first, and the stores that stay as they are last.
    stores = sorted(
        plan.stores.items(),
        key=lambda item: (
            not (item[1].add or item[1].drop),
            -_at_stake(item[1].gain, item[1].earnings),
        ),
    )
    names = names_of(plan)
    groupings = groupings_of(plan)

    def traits(label: Label) -> list[str]:
        """The product's attributes, from the one that matters most."""
        values = {name: plan.attribute_values.get(name, {}).get(label) for name in plan.attributes}
        return [printable(trait_text(name, value)) for name, value in values.items() if value]

    return environment.get_template("report.html").render(
        title=title,
        plan=plan,
        period=plan.period_name,
        per_year=plan.periods_per_year,
        summary=summary_of(plan),
        names=names,
        bare_names=names_of(plan, described=False),
        money=lambda amount: _whole(money(amount)),
        amount=lambda gain, earnings=plan.earnings: _whole(money(gain * abs(earnings), "+")),
        usual_source=Counter(map(wording.source, plan.evidence.values())).most_common(1),
        changed=count_changed(plan),
        drops=drops,
        adds=adds,
        dropped=dict(drops),
        added=dict(adds),
        whisker=charts.whisker(plan.gain, plan.interval),
        products=list(dict.fromkeys([*plan.new_products, *products_in_order(plan)])),
        verb_of=verb_of,
        learned=LEARNED,
        groupings=groupings,
        tree=tree_of(plan, groupings),
        traits=traits,
        groups_of=lambda label: [printable(groups[label]) for groups in groupings.values()],
        search_text=lambda label: " ".join([names[label], printable(label), *traits(label)]),
        substitutes=functools.partial(closest_substitutes, plan),
        forecast=functools.partial(_forecast, plan),
        flows={label: charts.flow(facts) for label, facts in plan.products.items()},
        alternatives=shown_alternatives(plan),
        curve=charts.curve(plan.size_curve, largest, plan.gain),
        describe=describe_alternative,
        stores=stores,
        ranges={change.cluster: plan.assortments[store] for store, change in stores},
        models=browser_models(plan),
        style=packaged_text(__package__, "report.css"),
        script="".join(packaged_text(__package__, name) for name in ("lists.js", "try.js")),
    )


def _whole(figure: str) -> Markup:
    """A figure that no line break parts from its sign or its currency."""
    return Markup("<bdi>{}</bdi>").format(figure)


def _unbroken(text: str) -> Markup:
    """A text in which each signed figure stays whole."""
    pieces = re.split(r"((?<![^\s(])[-+±][^\s\d]{0,4}\d[\d,.]*%?)", text)
    return Markup().join(_whole(x) if k % 2 else escape(x) for k, x in enumerate(pieces))


def _forecast(plan: Plan, label: Label) -> tuple[float, float, float]:
    """A new product's units in all of today's assortments, with the ends of their interval."""
    is_everywhere = plan.products[label].stores_today == len(plan.stores)
    change = plan.what_if(add=[] if is_everywhere else [label])
    return change.units[label][1], *change.units_intervals[label]


def _at_stake(gain: float, earnings: float) -> float:
    return 0.0 if math.isnan(gain) else abs(gain * earnings)
