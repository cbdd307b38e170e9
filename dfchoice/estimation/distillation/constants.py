"""The constants of distillation.

Each trades the size of the forest, or time, against its KL divergence from the blend. They were
chosen by that divergence on simulated catalogues, of other seeds than those of docs/benchmarks.md.
"""

TOLERANCE = 1e-5  # the default divergence, which is far below any held-out error

# Which way is taken, by the number of products.
EXACT_UP_TO = 10  # every one of the 2^N assortments is a probe
COLUMNS_UP_TO = 20  # with more, column generation takes minutes to get close
SIMPLER = 1.01  # a listed forest is far smaller than a distilled blend, which is worth this much
NEGLIGIBLE = 0.005  # of the blend's error, where distillation cannot be exact anyway

# Measured seconds, by which a time limit is shared out.
SECONDS_PER_PRODUCT = 6e-4  # that even the roughest forest takes, to be drawn and scored
SECONDS_PER_PROBE_CELL = 2e-5  # to fit the groups, for each probe and product
SECONDS_PER_NODE = 2e-6  # to draw the trees

# By column generation.
PROBES = 2000
# The rounds before the patch: these many over the number of probes, as a round's time grows with
# the probes. More rounds leave less weight to the patch, whose trees stand for no real customer.
ROUNDS_BY_PROBES = 4000
FEWEST_ROUNDS = 7
CANDIDATES = 4000  # trees drawn from the members
DEPTH = 6  # of new trees with many products; deeper ones only memorize the probes
MIN_GAIN = 3e-2  # of the remaining divergence, per round

# By sampling: the groups of customers.
N_GROUPS = 32  # more predict a little better, and take as much longer to fit
GROUP_STEPS = 12  # of L-BFGS. More fit the probes better, but not new assortments.
FEW_CONTEXTS = 12
MANY_CONTEXTS = 64
NEAR = 0.04  # of the error. From further off without contexts, a few of them will not do.
ALLOWANCE = 0.01  # of the held-out error, once for the contexts and once for the sampling

# By sampling: the trees.
EVENNESS = 0.35  # the part of the noise of independent draws that is left (customers.py)
FEWEST_TREES = 1000
MOST_TREES = 16_000
MOST_NODES = 6_000_000  # which take 24 MB in a file
# A ranking is cut where all of it is missing in at most this part of the context's assortments. No
# product counts as surer than the second figure, so that dropping any one leaves a second choice.
MISSED = 0.002
SUREST = 0.96
# Once a customer still searches in under this part of the assortments, her ranking skips the
# products that her context offers less often than the second figure.
FAR_DOWN = 0.1
RARELY = 0.05

# Probes that could be the data's next assortments.
NEIGHBOURS = 20  # similar assortments of the data, from which a probe borrows
BORROWED = 0.6  # of its products
FLIPPED = 0.01  # of them, as the next assortment may differ from all of its neighbours
