"""The plan as one HTML file that works offline."""

import math
from importlib import resources

import jinja2

from dfchoice.core.labels import counted, printable
from dfchoice.planning import wording
from dfchoice.planning.result import Plan
from dfchoice.planning.summary import (
    count_changed,
    describe_alternative,
    names_of,
    products_in_order,
    summary_of,
    tally,
)
from dfchoice.reporting.plan import charts
from dfchoice.reporting.plan.browser_models import browser_models


def plan_page(plan: Plan, title: str) -> str:
    """The report. Every text in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "percent": wording.percent,
        "printable": printable,
        "rounded": wording.rounded,
        "span": wording.span,
    }
    money = wording.Money(plan.basis, plan.currency)
    changes = plan.stores.values()
    largest = max(map(len, plan.assortments.values()))
    # The stores with most at stake come first, and those that stay as they are last.
    stores = sorted(
        plan.stores.items(),
        key=lambda item: (
            not (item[1].add or item[1].drop),
            -_at_stake(item[1].gain, item[1].earnings),
        ),
    )
    return environment.get_template("report.html").render(
        title=title,
        plan=plan,
        period=plan.period_name,
        per_year=plan.periods_per_year,
        summary=summary_of(plan),
        names=names_of(plan),
        money=money,
        amount=lambda gain, earnings=plan.earnings: money(gain * abs(earnings), "+"),
        changed=count_changed(plan),
        drops=tally(change.drop for change in changes),
        adds=tally(change.add for change in changes),
        whisker=charts.whisker(plan.gain, plan.interval),
        products=products_in_order(plan),
        flow=charts.flow,
        curve=charts.curve(plan.size_curve, largest, plan.gain),
        describe=describe_alternative,
        stores=stores,
        ranges={change.cluster: plan.assortments[store] for store, change in stores},
        models=browser_models(plan),
        style=_file("report.css"),
        script=_file("report.js"),
    )


def _at_stake(gain: float, earnings: float) -> float:
    return 0.0 if math.isnan(gain) else abs(gain * earnings)


def _file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
