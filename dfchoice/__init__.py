"""Decision forest choice models: learn how customers choose, and find the best assortment.

The public API is the names here, `dfchoice.plots` and `dfchoice.testing`; every other module is
private. Names are imported on first use, so that serving a model never loads a solver.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "assortment.formulations.plugins": ("FormulationContext",),
    "assortment.optimize": ("best_assortments", "optimize", "optimize_worst_case"),
    "assortment.prices": ("optimize_prices",),
    "assortment.result": ("AssortmentResult", "Change"),
    "assortment.rules": (
        "Capacity",
        "ExactSize",
        "FixedCost",
        "GroupLimit",
        "Linear",
        "MaxChanges",
        "MaxSize",
        "MinPurchaseProbability",
        "MinSize",
        "MustNotOffer",
        "MustOffer",
        "NeverTogether",
        "Requires",
        "Rule",
    ),
    "assortment.rules_file": ("read_rules",),
    "core.errors": (
        "DFChoiceError",
        "DFChoiceWarning",
        "InputError",
        "ModelFileError",
        "PluginError",
    ),
    "core.registry": ("register",),
    "core.run": ("Status",),
    "data.choices": ("ChoiceData",),
    "data.examples.choices": ("example",),
    "data.export": ("to_frame", "write_choices"),
    "tables.account": ("Account",),
    "data.readers.side_tables": ("read_revenues",),
    "data.readers.choices": ("read_choices",),
    "data.readers.log": ("read_log",),
    "data.logs.sales_log": ("SalesLog",),
    "data.readers.sales": ("read_sales", "split_sales"),
    "data.splits": ("split",),
    "demand.result": ("DemandFit",),
    "embedding.choosing": ("formulate",),
    "embedding.embed": ("Embedding", "add_to_scip", "embed"),
    "embedding.engines.protocol": ("Engine",),
    "embedding.formulation": ("Formulation",),
    "embedding.local_search": ("LocalSearchResult", "local_search"),
    "estimation.columns.pricers.protocol": ("Pricer", "PricingProblem", "PricingResult"),
    "estimation.result": ("FitResult", "PricerStats", "Progress"),
    "estimation.theory": ("depth_bound", "sampling_bound"),
    "evaluation.effects": ("Decoy", "ProductEffects", "find_decoys", "product_effects"),
    "evaluation.gap": ("RevenueGap", "revenue_gap"),
    "evaluation.metrics": ("kl_divergence", "l1_distance", "l1_error", "log_likelihood"),
    "evaluation.pricers": ("PricerScore", "compare_pricers"),
    "evaluation.study": ("run_study",),
    "evaluation.study_result": ("StudyResult", "StudyRow", "StudySummary"),
    "evaluation.synthetic": ("draw_assortments", "draw_choices", "ground_truth"),
    "evaluation.validation": ("CrossValidation", "Score", "compare", "cross_validate"),
    "fitting": ("fit",),
    "models.attributes": ("AttributeModel",),
    "models.base": ("ChoiceModel",),
    "models.blend": ("Blend",),
    "models.convert": ("to_forest", "to_ranking"),
    "models.demand": ("DemandModel",),
    "models.forest": ("DecisionForest", "RankingModel"),
    "models.logit": ("MNL", "HaloMNL", "LatentClassMNL"),
    "models.perfect": ("perfect_forest",),
    "models.trees": ("Leaf", "Split", "repair_tree"),
    "planning.file": ("load_plan",),
    "planning.planner": ("plan",),
    "planning.result": ("Plan",),
    "planning.what_if": ("WhatIf",),
    "publishing.categories": ("plan_categories",),
    "publishing.folder": ("save_plan",),
    "reporting.page": ("to_html",),
    "reporting.trees": ("to_dot", "to_text"),
    "storage.codecs": ("Codec",),
    "storage.file": ("dumps", "load", "loads", "save"),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from dfchoice import plots as plots, testing as testing
    from dfchoice.assortment.formulations.plugins import FormulationContext as FormulationContext
    from dfchoice.assortment.optimize import (
        best_assortments as best_assortments,
        optimize as optimize,
        optimize_worst_case as optimize_worst_case,
    )
    from dfchoice.assortment.prices import optimize_prices as optimize_prices
    from dfchoice.assortment.result import AssortmentResult as AssortmentResult, Change as Change
    from dfchoice.assortment.rules import (
        Capacity as Capacity,
        ExactSize as ExactSize,
        FixedCost as FixedCost,
        GroupLimit as GroupLimit,
        Linear as Linear,
        MaxChanges as MaxChanges,
        MaxSize as MaxSize,
        MinPurchaseProbability as MinPurchaseProbability,
        MinSize as MinSize,
        MustNotOffer as MustNotOffer,
        MustOffer as MustOffer,
        NeverTogether as NeverTogether,
        Requires as Requires,
        Rule as Rule,
    )
    from dfchoice.assortment.rules_file import read_rules as read_rules
    from dfchoice.core.errors import (
        DFChoiceError as DFChoiceError,
        DFChoiceWarning as DFChoiceWarning,
        InputError as InputError,
        ModelFileError as ModelFileError,
        PluginError as PluginError,
    )
    from dfchoice.core.registry import register as register
    from dfchoice.core.run import Status as Status
    from dfchoice.data.choices import ChoiceData as ChoiceData
    from dfchoice.data.examples.choices import example as example
    from dfchoice.data.export import to_frame as to_frame, write_choices as write_choices
    from dfchoice.data.logs.sales_log import SalesLog as SalesLog
    from dfchoice.data.readers.choices import read_choices as read_choices
    from dfchoice.data.readers.log import read_log as read_log
    from dfchoice.data.readers.sales import read_sales as read_sales, split_sales as split_sales
    from dfchoice.data.readers.side_tables import read_revenues as read_revenues
    from dfchoice.data.splits import split as split
    from dfchoice.demand.result import DemandFit as DemandFit
    from dfchoice.embedding.choosing import formulate as formulate
    from dfchoice.embedding.embed import (
        Embedding as Embedding,
        add_to_scip as add_to_scip,
        embed as embed,
    )
    from dfchoice.embedding.engines.protocol import Engine as Engine
    from dfchoice.embedding.formulation import Formulation as Formulation
    from dfchoice.embedding.local_search import (
        LocalSearchResult as LocalSearchResult,
        local_search as local_search,
    )
    from dfchoice.estimation.columns.pricers.protocol import (
        Pricer as Pricer,
        PricingProblem as PricingProblem,
        PricingResult as PricingResult,
    )
    from dfchoice.estimation.result import (
        FitResult as FitResult,
        PricerStats as PricerStats,
        Progress as Progress,
    )
    from dfchoice.estimation.theory import (
        depth_bound as depth_bound,
        sampling_bound as sampling_bound,
    )
    from dfchoice.evaluation.effects import (
        Decoy as Decoy,
        ProductEffects as ProductEffects,
        find_decoys as find_decoys,
        product_effects as product_effects,
    )
    from dfchoice.evaluation.gap import RevenueGap as RevenueGap, revenue_gap as revenue_gap
    from dfchoice.evaluation.metrics import (
        kl_divergence as kl_divergence,
        l1_distance as l1_distance,
        l1_error as l1_error,
        log_likelihood as log_likelihood,
    )
    from dfchoice.evaluation.pricers import (
        PricerScore as PricerScore,
        compare_pricers as compare_pricers,
    )
    from dfchoice.evaluation.study import run_study as run_study
    from dfchoice.evaluation.study_result import (
        StudyResult as StudyResult,
        StudyRow as StudyRow,
        StudySummary as StudySummary,
    )
    from dfchoice.evaluation.synthetic import (
        draw_assortments as draw_assortments,
        draw_choices as draw_choices,
        ground_truth as ground_truth,
    )
    from dfchoice.evaluation.validation import (
        CrossValidation as CrossValidation,
        Score as Score,
        compare as compare,
        cross_validate as cross_validate,
    )
    from dfchoice.fitting import fit as fit
    from dfchoice.models.attributes import AttributeModel as AttributeModel
    from dfchoice.models.base import ChoiceModel as ChoiceModel
    from dfchoice.models.blend import Blend as Blend
    from dfchoice.models.convert import to_forest as to_forest, to_ranking as to_ranking
    from dfchoice.models.demand import DemandModel as DemandModel
    from dfchoice.models.forest import (
        DecisionForest as DecisionForest,
        RankingModel as RankingModel,
    )
    from dfchoice.models.logit import (
        MNL as MNL,
        HaloMNL as HaloMNL,
        LatentClassMNL as LatentClassMNL,
    )
    from dfchoice.models.perfect import perfect_forest as perfect_forest
    from dfchoice.models.trees import Leaf as Leaf, Split as Split, repair_tree as repair_tree
    from dfchoice.planning.file import load_plan as load_plan
    from dfchoice.planning.planner import plan as plan
    from dfchoice.planning.result import Plan as Plan
    from dfchoice.planning.what_if import WhatIf as WhatIf
    from dfchoice.publishing.categories import plan_categories as plan_categories
    from dfchoice.publishing.folder import save_plan as save_plan
    from dfchoice.reporting.page import to_html as to_html
    from dfchoice.reporting.trees import to_dot as to_dot, to_text as to_text
    from dfchoice.storage.codecs import Codec as Codec
    from dfchoice.storage.file import dumps as dumps, load as load, loads as loads, save as save
    from dfchoice.tables.account import Account as Account
else:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> object:
        if name in ("plots", "testing"):
            return importlib.import_module(f"dfchoice.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'dfchoice' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"dfchoice.{_HOME_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "plots", "testing"]
