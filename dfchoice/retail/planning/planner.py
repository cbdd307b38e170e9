"""Making a plan: the order of the steps."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label, PerProduct
from dfchoice.core.threads import one_blas_thread
from dfchoice.estimation.convergence import has_failed
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel, market_of
from dfchoice.retail.demand.base.blender import Blender
from dfchoice.retail.demand.fit import FitDetails, fit_in_detail
from dfchoice.retail.demand.regular_prices import store_values
from dfchoice.retail.demand.stages import ATTRIBUTES, recent_periods
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.sales_log import SalesLog, attribute_values, purchase_size_of
from dfchoice.retail.planning.analysis.first_moves import first_moves
from dfchoice.retail.planning.analysis.incrementality import drop_order, product_facts
from dfchoice.retail.planning.analysis.notes import (
    alarm_of,
    for_the_report,
    notes_of,
    on_fallback,
    warnings_of,
)
from dfchoice.retail.planning.analysis.size_curve import size_curve
from dfchoice.retail.planning.analysis.trial import suggest_trial
from dfchoice.retail.planning.inputs.current_assortments import Current
from dfchoice.retail.planning.inputs.validation import PlanInputs, validated_inputs
from dfchoice.retail.planning.result.fields import Check, StoreChange
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.search.decision import decide
from dfchoice.retail.planning.uncertainty.ensemble import compare
from dfchoice.retail.planning.uncertainty.replicates import draw_ensemble

PlanProgress: TypeAlias = Callable[[str, float], object]

# Each step's usual part of the time, in their order.
_STEPS = {
    "fitting demand": 0.4,
    "drawing rival models": 0.1,
    "choosing shelves": 0.2,
    "bounding the gain": 0.05,
    "trying other sizes": 0.07,
    "valuing products": 0.08,
    "ordering drops": 0.1,
}
_USUAL_REPORTS = 20  # how often the fit of demand reports its progress


def plan(
    log: SalesLog,
    margins: PerProduct | None = None,
    constraints: Iterable[Rule] = (),
    current: Current | None = None,
    *,
    costs: PerProduct | None = None,
    clusters: int | None = None,
    sizes: Mapping[Any, int] | None = None,
    max_changes: int | None = None,
    store_constraints: Mapping[Any, Iterable[Rule]] | None = None,
    chain_constraints: Iterable[Rule] = (),
    currency: str = "",
    seed: int = 0,
    progress: PlanProgress | None = None,
) -> Plan:
    """Choose each store's assortment from a till log, and say how sure the gain is.

    Substitution follows the log's attributes, and the plan may list its new products. Today's
    assortments stay unless a rule forbids them, or a change is expected to bring more than it
    would lose at the low end of its interval.

    Parameters
    ----------
    log
        From ``read_log``.
    margins
        What one unit of each product earns. The default is each store's regular price less its
        cost. Without costs the plan is for revenue, and without prices for units.
    constraints
        Rules such as ``MaxSize(5)``. Each rule holds in every store.
    current
        Today's assortments: ``{store: labels}``, one list for all stores, or a table of store and
        product. A store that the mapping or table leaves out starts from its last assortment in the
        log.
    costs
        The cost of one unit, for products whose cost the log lacks or has wrong.
    clusters
        The most ranges that the stores may have between them: 1 is one assortment everywhere. By
        default each store has its own range.
    sizes
        ``{store: limit}``, for the stores that have a size limit in place of any ``MaxSize``.
    max_changes
        The most products that one store may add and drop.
    store_constraints
        ``{store: rules}``, which hold beside ``constraints``, such as each store's ``Capacity``.
    chain_constraints
        As for ``optimize_chain``: rules on the products that any store offers, listing fees per
        period as a ``FixedCost``, and floors such as ``MinUnits``.
    currency
        A sign or code to show with amounts, such as ``"$"``.
    seed
        Of all random steps.
    progress
        Called with the name of the running step, and the part of the work that is done.

    Returns
    -------
    Plan
        ``save_plan`` writes its report and its workbook.

    Raises
    ------
    InputError
        Before the fit, if a cost is missing, a store or product is unknown, or the rules
        contradict each other. After the fit, if no assortments are found that reach a floor.

    Warns
    -----
    DFChoiceWarning
        With each of the plan's ``warnings``.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import io
    >>> lines = ["week,product,quantity,price"]
    >>> for week in range(1, 41):
    ...     if week % 2:  # without cola, half of its buyers take the dearer tea
    ...         lines += [f"{week},tea,150,3"]
    ...     else:
    ...         lines += [f"{week},tea,100,3", f"{week},cola,100,1"]
    >>> plan = dc.plan(dc.read_log(io.StringIO("\\n".join(lines))))
    >>> list(plan.assortments.values())
    [('tea',)]
    >>> plan.interval[0] > 0
    True
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of two arguments; got {progress!r}")
    inputs = validated_inputs(
        log,
        margins,
        constraints,
        current,
        costs=costs,
        clusters=clusters,
        sizes=sizes,
        max_changes=max_changes,
        store_constraints=store_constraints,
        chain_constraints=chain_constraints,
        currency=currency,
        seed=seed,
    )
    made = make_plan(inputs, progress)
    for text in made.warnings:
        warn(text)
    return made


@one_blas_thread()
def make_plan(inputs: PlanInputs, progress: PlanProgress | None = None) -> Plan:
    """The work behind `plan`. The warnings stay in the result."""

    def step(name: str) -> Callable[[float], None]:
        """Begin a step. The function takes the part of the step that is done."""
        earlier = sum(list(_STEPS.values())[: list(_STEPS).index(name)])

        def tick(done: float) -> None:
            if progress is not None:
                progress(name, min(earlier + _STEPS[name] * done, 1.0))

        tick(0)
        return tick

    details, blender, fallback = _fit_demand(inputs, step("fitting demand"))
    model = _central_model(inputs, details)
    rows = inputs.today.stores
    ensemble = draw_ensemble(inputs, details, blender, step("drawing rival models"))
    today = inputs.today.assortments

    tick = step("choosing shelves")
    search = AssortmentSearch(inputs, ensemble, model)
    decision = decide(inputs, search, tick)
    planned = decision.assortments
    step("bounding the gain")
    gap = search.gap(planned, decision.best)
    curve = size_curve(search, planned, inputs.clusters is not None, step("trying other sizes"))
    facts = product_facts(inputs, ensemble, planned, step("valuing products"))
    tick = step("ordering drops")
    order = drop_order(inputs, ensemble, tick)
    recent = recent_periods(details.panel.is_open)
    purchases = ((details.panel.totals * recent).sum(axis=1) + 0.5) / np.maximum(
        recent.sum(axis=1), 1
    )
    trial = suggest_trial(inputs, search, decision, details.fitted.rate.noise, purchases[rows])
    tick(1)

    before = ensemble.chain_earnings(today)
    after = ensemble.chain_earnings(planned)
    gain, interval = compare(before, after)
    _, evidence = details.fitted.shares.likeness.evidence(today.mean(axis=0))
    doubts = fallback, alarm_of(inputs, planned, gain)
    alarm = for_the_report(" ".join(filter(None, doubts)), inputs.log)
    return Plan(
        assortments=_by_store(inputs, planned),
        current=_by_store(inputs, today),
        gain=gain,
        interval=interval,
        earnings=float(before[0].sum()),
        basis=inputs.worth.basis,
        period_name=inputs.log.period_name,
        periods_per_year=inputs.log.periods_per_year,
        currency=inputs.currency,
        forced=decision.forced,
        passed_over=decision.passed_over,
        stores=_store_changes(inputs, planned, before, after),
        products=facts,
        drop_order=order,
        size_curve=curve,
        alternatives=decision.alternatives,
        trial=trial,
        check=_check(inputs, details),
        alarm=alarm,
        warnings=(*filter(None, [alarm]), *warnings_of(inputs, details, planned, facts)),
        notes=notes_of(inputs, details, search, decision),
        model=model,
        gap=gap,
        moves=first_moves(inputs, search, planned),
        new_products=inputs.log.new_products,
        attributes=details.result.attributes,
        attribute_values=inputs.log.attributes,
        evidence=dict(zip(inputs.log.products, evidence.tolist(), strict=True)),
        ensemble=ensemble,
        prices=inputs.worth.prices,
        amounts={
            name: {
                k: x for k, x in zip(inputs.log.products, own, strict=True) if isinstance(x, float)
            }
            for name, own in attribute_values(inputs.log).items()
        },
    )


def _fit_demand(
    inputs: PlanInputs, tick: Callable[[float], None]
) -> tuple[FitDetails, Blender, str]:
    """The fit and its estimator. If a simpler model had to stand in, the text says so."""
    reports = 0

    def report(*_: object) -> None:
        nonlocal reports
        reports += 1
        tick(reports / (reports + _USUAL_REPORTS))  # their number is not known beforehand

    blender = Blender()
    options = {"seed": inputs.seed, "progress": report}
    details = fit_in_detail(inputs.log, blender, options)
    if not has_failed(status := details.result.status):
        return details, blender, ""
    simpler = fit_in_detail(inputs.log, ATTRIBUTES, options, holds_likeness=True)
    return simpler, blender, on_fallback(status, simpler.result.status)


def _central_model(inputs: PlanInputs, details: FitDetails) -> DemandModel:
    """The fitted model, with the costs that the plan used.

    Programs rely on a Blend as the base where the log has no attributes.
    """
    model = details.result.model
    base = model.base
    if not isinstance(base, Blend) and not inputs.log.attributes:
        base = Blend([base], [1.0]).with_metadata(base.metadata)
    market = market_of(model)
    if (costs := inputs.worth.costs) is not None:
        # Where the caller's costs or margins overrule the log, the chain's are the stores' median.
        of_log = store_values(inputs.log, inputs.log.costs)
        is_kept = np.isclose(costs, of_log, equal_nan=True).all(axis=0)
        medians = known_median(costs, axis=0)
        of_chain = np.where(is_kept, market.costs, np.where(medians > 0, medians, np.nan))
        market = attrs.evolve(market, costs=of_chain, store_costs=costs)
    return DemandModel(base, market).with_metadata(model.metadata)


def _by_store(inputs: PlanInputs, assortments: Bools) -> dict[Label, tuple[Label, ...]]:
    return dict(
        zip(inputs.stores, map(Catalogue(inputs.log.products).labels, assortments), strict=True)
    )


def _store_changes(
    inputs: PlanInputs, planned: Bools, before: Floats, after: Floats
) -> dict[Label, StoreChange]:
    labels = Catalogue(inputs.log.products).labels
    today = inputs.today.assortments
    # Ranges are numbered from the one that most stores have.
    _, group = distinct_rows(planned)
    numbers = 1 + np.argsort(np.argsort(-np.bincount(group), kind="stable"))[group]
    added = planned & ~today
    return {
        store: StoreChange(
            labels(added[row]),
            labels(today[row] & ~planned[row]),
            labels(added[row] & inputs.today.sold_lately[row]),
            int(numbers[row]),
            float(before[0, row]),
            *compare(before[:, [row]], after[:, [row]]),
        )
        for row, store in enumerate(inputs.stores)
    }


def _check(inputs: PlanInputs, details: FitDetails) -> Check | None:
    if (held_out := details.held_out) is None:
        return None
    later = held_out.by_product

    def units(purchases: Floats) -> dict[Label, float]:
        amounts = (purchases * purchase_size_of(inputs.log)).tolist()
        return dict(zip(inputs.log.products, amounts, strict=True))

    return Check(
        periods=held_out.periods,
        misplaced=later.misplaced,
        flat_misplaced=later.flat_misplaced,
        total_error=held_out.total_error,
        flat_total_error=held_out.flat_total_error,
        sold=units(later.bought),
        predicted=units(later.predicted),
    )
