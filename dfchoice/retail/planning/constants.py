"""The constants that shape a plan.

Most constants are *policies*, which say what a careful category manager would do, and no data can
estimate a policy. The other constants name their formula or their benchmark.
"""

# Today's assortments. Policies.
LATELY = 4  # periods. A product that sold within so many periods may only be out of stock.
# A product is being discontinued if it has lately been in at most this part of the stores that it
# had at its peak. That peak must be several stores, as one store's choice shows nothing of supply.
LEFT_OVER = 0.1
SEVERAL = 5
SCARCE = 0.1  # a product in no more of the stores may be on its way out, and gets a warning

# Uncertainty.
N_REPLICATES = 16  # with which the intervals hold on the simulated chains of docs/benchmarks.md
STUDENT_90 = 1.746  # the 95% quantile of Student's t on N_REPLICATES degrees of freedom
# The strongest penalty of a bootstrap replicate. A stronger penalty would pull all replicates
# towards the same prior, and so make the intervals too narrow.
STRONGEST = 1e-3

# The decision.
HURDLE = 0.01  # of an average product's earnings in the store, which a change must bring. A policy.
# The guard against harm: what the low end of a gain's interval counts for, beside its estimate.
# At one half, a change must be expected to bring more than the change would lose at that end. A
# policy.
CAUTION = 0.5
# For top earners, a store's own rate of sale counts as much as the chain's after this many
# purchases. The number is the shape of the gamma prior under which stores differ by 10^-1/2, or
# about 30%.
PRIOR_PURCHASES = 10.0

MOST_SIZES = 16  # on the curve of sizes

# First moves and trials. Policies.
MOST_MOVES = 30
ENOUGH = 0.8  # of what the plan gains beyond obeying the rules, at which the moves end
WORTH_KNOWING = 0.001  # of the chain's earnings: the least regret that calls for a trial
WORTH_TRYING = 0.9  # a trial that leaves more of an interval's width is not suggested
# How long a trial may last. The longest span is also the time before a trial.
TRIAL_WEEKS = (4, 8, 13, 26)

# The alarm. The plans of the simulated chains mostly gain 10 to 25%, and truly so.
MOST_BELIEVABLE = 0.3
# Growth without a size limit that raises the alarm too. Policies.
MULTIPLE = 2  # of today's products, in the chain
MULTIPLE_IN_A_STORE = 3
MANY_MORE = 10  # products, by which one store's range must grow as well
