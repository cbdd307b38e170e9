"""The constants that shape a demand model. They are the same for all logs.

Their sources:

- *Chains*: the profit of plans, and how often their intervals held, on seeds from 10 on of the
  simulated chains, with the two real logs in view. docs/benchmarks.md uses other seeds.
- *Sweep*: the errors of transfers on the random logs of tests/retail/demand/random_logs.py, with
  seeds below 200. docs/benchmarks.md uses other seeds.
- *Households*: the true transfers of real grocery households.
- *Convention*: a usual figure of statistics or retail, which no benchmark chose.
"""

# Regular prices and store sizes. Convention.
RECENT = 52  # periods that count as the present
SHOWS_A_PRICE = 8  # periods outside offers, from which a store has a regular price of its own
OFFER = 0.95  # of the upper quartile: a lower price is an offer
LASTING = 13  # periods. A cut that has held for so long is the new regular price.

# First choices. Chains. These are guesses of standard deviations, which the log corrects: of the
# part that is a product's own, of the part that follows its attributes, and of the part that all
# products share. The shared part is not learned, and its prior is so wide that the prior only
# decides what the data cannot: where a promotion always comes with the same price cut, the price
# gets most of the credit.
DEVIATIONS_BY_PRODUCT = {
    "intercepts": (0.5, 0.5, 10.0),
    "tastes": (0.2, 0.15, 1.0),
    "prices": (0.25, 0.2, 10.0),
    "promotions": (0.12, 0.1, 1.0),  # of the effect of the largest amount in the log
}
# Without the first, the held-out error of the cereal log rises by 2%. Without the second, that of
# orange juice rises by 1%. Without the third, plans for forest customers earn 1.4 points less.
SINGLE_DEVIATIONS = {
    "store prices": 0.1,  # a store's price slope, around the chain's
    "promoted prices": 0.1,  # the change of the price slope during a promotion
    "halo": 0.05,  # the effect of one product's absence on another's utility
}
# Without drift, a product whose share halves over the log is forecast 37% too high, not 10%.
DRIFT_STAGES = 8  # into which the log's periods are cut
DRIFT_DEVIATIONS = [0.01, 0.03]  # of the lasting step to the next stage, and of a passing effect

# Second choices. Households: the aversions of a category's attributes add up to between 1 and 2.5,
# and single aversions range from 0.1 to 1.5.
USUAL_TOTAL_AVERSION = 2.0  # of the medians
SHARED_BY = 3  # attributes at least
AVERSION_DEVIATION = 1.0  # of a logarithm
MOST_AVERSION = 10.0  # an insistence of 99.995%, which no log can tell from a stronger insistence
# Sweep. Of a level's log aversion, around the log aversion of its attribute. At 1.1 the errors are
# the same.
LEVEL_DEVIATION = 0.7
# Sweep. The part of a level's tightness by which the log odds of walking fall. At 0 a tight nest
# loses too many buyers, and at 0.5 the products of strong brands lose too few.
HOLDING = 0.25
# Sweep. The prior of the lasting part (shares/gaps.py), in log odds: 88%, unless changes within the
# stores say otherwise. With the part held at 88%, a tight kind's error is nearly three times as
# large where ranges follow tastes closely.
LASTING_LOG_ODDS = 2.0
LASTING_DEVIATION = 2.0
PAIR_DEVIATION = 0.5  # a first guess, which the log corrects
# Periods that count as one observation, as gaps and campaigns last about a month. Convention.
RUN = 4

# Lost sales and category expansion. Chains.
USUAL_WALK_RATE = 0.4  # the prior mean, unless the user knows the no-purchase share
WALK_RATE_DEVIATION = 0.25
# The prior ends here. A plan that trusts too low a walk rate strips the stores, and a log that
# shows such a rate is more often wrong about its assortments than right about its customers.
WALK_RATE_LIMITS = (0.1, 1.0)
# Some customers will only have their own product: a gap loses these customers, but no price cut
# wins other customers like them. So the walk rate tends to be this much above the expansion.
LOYALTY = 0.05
EXPANSION_DEVIATION = 0.15  # of the walk rate, around the expansion plus that excess
VISITS_DEVIATION = 1.0  # totals follow counted visits with a slope between 0 and 1
# Of a product's own walk rate. Attributes explain a part of the deviation, and irrational customers
# add a part.
OWN_DEVIATION = 0.08
FLEXIBLE_OWN_DEVIATION = 0.12
# Sweep. Of the factor by which the totals correct how much close rivals lower a walk rate.
PATTERN_DEVIATION = 0.5
# Of what else may move the log of a flexible base's total (totals/assortment_features.py).
BEND_DEVIATION = 0.05  # by which small assortments lose more or less
ABSENCE_DEVIATION = 0.06  # over N: a missing product's effect that does not follow its share
ABSENT_PAIR_DEVIATION = 0.1  # times the geometric mean of the pair's shares
ASSORTMENT_DEVIATION = 0.08  # over N: the effect of one whole assortment
# A standard deviation that the data cannot check is a guess at a typical size. Real standard
# deviations range from nearly 0 to several times the guess. So their mean square exceeds the square
# of the guess, by this many times that square.
UNCHECKED = 3.0
OUTLIER = 4.0  # standard deviations beyond which a total, such as a half-open week's, is ignored
# Limits on the base's no-purchase share. Near 0, the share's error would be as large as the share
# itself.
LEAST_SHARE = 0.1
MOST_SHARE = 0.9

# A flexible base. Chains.
FLEXIBLE_UP_TO = 20  # products. With more, a log shows too few assortments for a forest to learn.
UNTESTED = 20  # a product that was missing in fewer store-periods has hardly been tested
MOST_ASSUMED = 100  # assortments of each of the two sorts that stand in for missing data
# An assortment's weight levels off at this share of all purchases, or at this many purchases,
# whichever is more. Otherwise the usual assortment drowns the others, which alone show
# substitution.
HEAVIEST_SHARE = 0.05
HEAVIEST_COUNT = 2000.0

# What counts as evidence. Convention.
NORMAL_90 = 1.645  # the normal quantile: standard errors on each side of a 90% interval
SURE = 2.0  # standard errors
WORTH_HAVING = 0.01  # the least part of the held-out error that a base must save
# The part of the prior's variance that the log must remove for a figure to count as learned from
# the log.
LEARNED = 0.5
TELLING = 0.8  # the log tells of the walk rate if the log cuts the prior's deviation to this part
