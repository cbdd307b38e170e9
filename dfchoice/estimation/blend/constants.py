"""The constants of the blend. They are the same for all data.

Unless a formula is given, each was chosen by held-out KL divergence on the *tuning sets*: the
reference sets of docs/benchmarks.md, twelve further grocery categories, and simulated truths.
"""

# Which families take part, by the number of products. Up to 10, context logits add nothing to the
# regularized forests. Above 20, a sampled lattice holds too few of the long trees, and listed
# rankings take its place.
FORESTS_SUFFICE = 10
DEEP_UP_TO = 20
LONGEST_RANKING = 30  # products. Pricing takes the square of that.

# Each family of forests wins where the customers are of its kind. Without depth 4 the error rises
# by 8% on random forests, and without depth 3 fivefold on forests of that depth. Without the
# rational prior it rises by 16% on rankings, and without the nearly rational one by a quarter on
# rankings with a few irrational types. Without Halo it rises by 15% over all the sets.
SHALLOW_DEPTHS = (4, 3)
IRRATIONAL = 0.9  # the shallow priors' chance of an irrational step
NEARLY_RATIONAL = 0.2
PRIOR_TREES = 20_000  # whose union is a sampled lattice
FEWER_PRIOR_TREES = 5000

# Penalties per choice. Real data is fitted best near 1e-2, and clean simulated data near 1e-4.
# Steps of three are close enough for each fit to start the next.
STRENGTHS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
# With few assortments these stay, unless they are a standard error behind.
# Without that, the error on the lotteries rises by 7%.
USUAL_HALO_STRENGTH = 0.03
USUAL_FOREST_STRENGTH = 0.01
# A penalty of 0.03 on the total log-likelihood is a prior standard deviation of 0.03^-1/2 = 6.
UTILITY_PENALTY = 0.03

# Cross-validation.
FOLDS = 5
AMPLE = 150  # held-out assortments that are enough to compare settings; further folds are skipped

# When a path of strengths ends. These trade time for almost no error.
LEAST_STEPS = 3  # as the strongest ones all predict about as the prior does
GAIN = 0.995  # of the lowest error so far, which a step must beat to count as a gain
PATIENCE = 2  # steps without a gain
RISE = 1.01  # of the lowest error. The curve has one dip, so it will not come back from there.
# A family is given up if it is so many standard errors behind the best one, and so many more gains
# like its last would not catch up. Without that, 13 to 40 products take 1.7 times as long.
CLEARLY_BEHIND = 3.0
GAINS_LEFT = 3

# Column generation runs if mixing its first steps into the best family lowers the error to this
# part, which chance does not. It is given up once no mixture stays below the second figure.
PROMISING = 0.98
HOPELESS = 1.003

# With few assortments, a family's weight is in proportion to error^-power. Where no-purchases were
# inferred, families that predict the purchases equally well still disagree on who leaves a small
# assortment. The data cannot say which is right, so the lower power keeps them all.
POWER = 10
POWER_IF_INFERRED = 2
# On 40 grocery categories, Halo alone predicts as well as the blend, and an irrational forest 13%
# worse, which few assortments often fail to show. These priors lower the error there by 0.5%.
HALO_PRIOR = 2.0
IRRATIONAL_PRIOR = 0.5
LEAST_WEIGHT = 0.03  # a lighter family is not worth its refit
