"""The public names by topic, for type checkers and the reference. __init__.py has the same names.

The topics serve backends first, then researchers, and then analysts.
"""

# isort: skip_file
from dfchoice import plots as plots, testing as testing

__version__: str

# Models
from dfchoice.models.base import ChoiceModel as ChoiceModel
from dfchoice.models.forest import DecisionForest as DecisionForest
from dfchoice.models.trees import Split as Split, Leaf as Leaf
from dfchoice.models.forest import RankingModel as RankingModel
from dfchoice.models.logit import MNL as MNL, LatentClassMNL as LatentClassMNL, HaloMNL as HaloMNL
from dfchoice.models.attributes import AttributeModel as AttributeModel
from dfchoice.models.blend import Blend as Blend
from dfchoice.models.demand import DemandModel as DemandModel
from dfchoice.models.features.model import FeatureModel as FeatureModel
from dfchoice.models.convert import to_forest as to_forest, to_ranking as to_ranking
from dfchoice.models.perfect import perfect_forest as perfect_forest
from dfchoice.models.trees import repair_tree as repair_tree

# Saving
from dfchoice.storage.file import save as save, load as load, dumps as dumps, loads as loads

# Optimizing
from dfchoice.assortment.optimize import (
    optimize as optimize,
    best_assortments as best_assortments,
    optimize_worst_case as optimize_worst_case,
)
from dfchoice.assortment.prices import optimize_prices as optimize_prices
from dfchoice.assortment.result import AssortmentResult as AssortmentResult, Change as Change
from dfchoice.assortment.chain.optimize import optimize_chain as optimize_chain
from dfchoice.assortment.chain.result import ChainResult as ChainResult
from dfchoice.core.run import Status as Status, Progress as Progress

# Rules
from dfchoice.assortment.rules import (
    Rule as Rule,
    MaxSize as MaxSize,
    MinSize as MinSize,
    MinUnits as MinUnits,
    ExactSize as ExactSize,
    MustOffer as MustOffer,
    MustNotOffer as MustNotOffer,
    NeverTogether as NeverTogether,
    Requires as Requires,
    GroupLimit as GroupLimit,
    Capacity as Capacity,
    Linear as Linear,
    MaxChanges as MaxChanges,
    FixedCost as FixedCost,
    MinPurchaseProbability as MinPurchaseProbability,
)

# Embedding
from dfchoice.embedding.embed import embed as embed, Embedding as Embedding
from dfchoice.embedding.local_search import (
    local_search as local_search,
    LocalSearchResult as LocalSearchResult,
)
from dfchoice.embedding.choosing import formulate as formulate
from dfchoice.embedding.formulation import Formulation as Formulation
from dfchoice.embedding.embed import add_to_scip as add_to_scip

# Errors
from dfchoice.core.errors import (
    DFChoiceError as DFChoiceError,
    InputError as InputError,
    ModelFileError as ModelFileError,
    PluginError as PluginError,
    DFChoiceWarning as DFChoiceWarning,
)

# Choices, files and frames
from dfchoice.data.choices import ChoiceData as ChoiceData
from dfchoice.data.cases import Cases as Cases
from dfchoice.data.example import example as example
from dfchoice.data.splits import split as split
from dfchoice.io.choices import read_choices as read_choices
from dfchoice.io.side_tables import read_revenues as read_revenues
from dfchoice.io.rules import read_rules as read_rules, read_store_rules as read_store_rules
from dfchoice.data.account import Account as Account
from dfchoice.io.export import write_choices as write_choices, to_frame as to_frame

# Fitting
from dfchoice.fitting import fit as fit
from dfchoice.estimation.result import FitResult as FitResult, PricerStats as PricerStats
from dfchoice.estimation.features.result import FeatureFit as FeatureFit, Estimate as Estimate
from dfchoice.estimation.theory import depth_bound as depth_bound, sampling_bound as sampling_bound

# Measuring error
from dfchoice.evaluation.validation import (
    compare as compare,
    Score as Score,
    cross_validate as cross_validate,
    CrossValidation as CrossValidation,
)
from dfchoice.evaluation.metrics import (
    kl_divergence as kl_divergence,
    log_likelihood as log_likelihood,
    l1_error as l1_error,
    l1_distance as l1_distance,
)

# Simulating
from dfchoice.evaluation.synthetic import (
    ground_truth as ground_truth,
    draw_assortments as draw_assortments,
    draw_choices as draw_choices,
)
from dfchoice.evaluation.revenue_gap import revenue_gap as revenue_gap, RevenueGap as RevenueGap
from dfchoice.evaluation.study import run_study as run_study
from dfchoice.evaluation.study_result import (
    StudyResult as StudyResult,
    StudyRow as StudyRow,
    StudySummary as StudySummary,
)

# Explaining a model
from dfchoice.evaluation.decoys import Decoy as Decoy, find_decoys as find_decoys
from dfchoice.evaluation.effects import (
    ProductEffects as ProductEffects,
    product_effects as product_effects,
)
from dfchoice.reporting.trees import to_text as to_text, to_dot as to_dot
from dfchoice.reporting.page import to_html as to_html

# Plugins
from dfchoice.core.registry import register as register
from dfchoice.estimation.columns.pricers.protocol import (
    Pricer as Pricer,
    PricingProblem as PricingProblem,
    PricingResult as PricingResult,
)
from dfchoice.evaluation.pricers import (
    compare_pricers as compare_pricers,
    PricerScore as PricerScore,
)
from dfchoice.models.structure import Structure as Structure
from dfchoice.storage.codecs import Codec as Codec
from dfchoice.assortment.formulations.plugins import FormulationContext as FormulationContext
from dfchoice.embedding.engines.protocol import Engine as Engine

# Till logs
from dfchoice.retail.logs.readers.log import read_log as read_log
from dfchoice.retail.logs.sales_log import SalesLog as SalesLog
from dfchoice.retail.logs.readers.sales import read_sales as read_sales, split_sales as split_sales
from dfchoice.retail.demand.result import DemandFit as DemandFit

# Planning
from dfchoice.retail.planning.planner import plan as plan
from dfchoice.retail.planning.result.plan import Plan as Plan
from dfchoice.retail.planning.result.what_if import WhatIf as WhatIf
from dfchoice.retail.publishing.folder import save_plan as save_plan
from dfchoice.retail.planning.result.file import load_plan as load_plan
from dfchoice.retail.publishing.categories import plan_categories as plan_categories
