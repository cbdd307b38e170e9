"""Decision forest choice models: learn how customers choose, and find the best assortment.

The public API is the names here, `dfchoice.plots` and `dfchoice.testing`; every other module is
private. Names are imported on first use, so that serving a model never loads a solver.
"""

import importlib

__version__ = "0.4.0"

# The public names of each module. The table is code and not read from __init__.pyi, so that an
# application that is packaged as code alone can import dfchoice. A test keeps the two lists equal.
_NAMES = {
    "models.base": "ChoiceModel",
    "models.forest": "DecisionForest RankingModel",
    "models.trees": "Split Leaf repair_tree",
    "models.logit": "MNL LatentClassMNL HaloMNL",
    "models.attributes": "AttributeModel",
    "models.blend": "Blend",
    "models.demand": "DemandModel",
    "models.features.model": "FeatureModel",
    "models.convert": "to_forest to_ranking",
    "models.perfect": "perfect_forest",
    "storage.file": "save load dumps loads",
    "assortment.optimize": "optimize best_assortments optimize_worst_case",
    "assortment.prices": "optimize_prices",
    "assortment.result": "AssortmentResult Change",
    "assortment.chain.optimize": "optimize_chain",
    "assortment.chain.result": "ChainResult",
    "core.run": "Status Progress",
    "assortment.rules": (
        "Rule MaxSize MinSize ExactSize MustOffer MustNotOffer NeverTogether Requires GroupLimit "
        "Capacity Linear MaxChanges FixedCost MinPurchaseProbability MinUnits"
    ),
    "embedding.embed": "embed Embedding add_to_scip",
    "embedding.local_search": "local_search LocalSearchResult",
    "embedding.choosing": "formulate",
    "embedding.formulation": "Formulation",
    "core.errors": "DFChoiceError InputError ModelFileError PluginError DFChoiceWarning",
    "data.choices": "ChoiceData",
    "data.cases": "Cases",
    "data.example": "example",
    "data.splits": "split",
    "io.choices": "read_choices",
    "io.side_tables": "read_revenues",
    "io.rules": "read_rules read_store_rules",
    "data.account": "Account",
    "io.export": "write_choices to_frame",
    "fitting": "fit",
    "estimation.result": "FitResult PricerStats",
    "estimation.features.result": "FeatureFit Estimate",
    "estimation.theory": "depth_bound sampling_bound",
    "evaluation.validation": "compare Score cross_validate CrossValidation",
    "evaluation.metrics": "kl_divergence log_likelihood l1_error l1_distance",
    "evaluation.synthetic": "ground_truth draw_assortments draw_choices",
    "evaluation.revenue_gap": "revenue_gap RevenueGap",
    "evaluation.study": "run_study",
    "evaluation.study_result": "StudyResult StudyRow StudySummary",
    "evaluation.effects": "product_effects ProductEffects",
    "evaluation.decoys": "find_decoys Decoy",
    "reporting.trees": "to_text to_dot",
    "reporting.page": "to_html",
    "core.registry": "register",
    "estimation.columns.pricers.protocol": "Pricer PricingProblem PricingResult",
    "evaluation.pricers": "compare_pricers PricerScore",
    "models.structure": "Structure",
    "storage.codecs": "Codec",
    "assortment.formulations.plugins": "FormulationContext",
    "embedding.engines.protocol": "Engine",
    "retail.logs.readers.log": "read_log",
    "retail.logs.sales_log": "SalesLog",
    "retail.logs.readers.sales": "read_sales split_sales",
    "retail.demand.result": "DemandFit",
    "retail.planning.planner": "plan",
    "retail.planning.result.plan": "Plan",
    "retail.planning.result.what_if": "WhatIf",
    "retail.publishing.folder": "save_plan",
    "retail.planning.result.file": "load_plan",
    "retail.publishing.categories": "plan_categories",
}
_MODULE_OF = {
    name: f"dfchoice.{module}" for module, names in _NAMES.items() for name in names.split()
}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name in ("plots", "testing"):
        return importlib.import_module(f"dfchoice.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'dfchoice' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_MODULE_OF[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots", "testing"]
