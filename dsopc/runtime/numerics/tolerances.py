"""The thresholds that follow from floating point, rather than from any method."""

# A few units in the last place: no iteration can get closer.
LAST_PLACES = 4e-16
# The relative error that a few operations leave.
ROUNDING = 1e-13
# Two results that were reached by different routes are equal within this.
SAME = 1e-12
# A relative difference that long sums or cancellation could have made, and that no user could mean.
NEGLIGIBLE = 1e-9
# Added to a denominator that may be exactly 0.
TINY = 1e-300
# Stands for minus infinity, or for infinity, where a product with 0 or a comparison must stay defined.
HUGE = 1e300
# The least distance from a pole: its small powers are still floats.
NEAREST = 1e-100
# Magnitudes outside these leave no room for the products that follow.
UNDERFLOW, OVERFLOW = 1e-250, 1e250
# Stands for the value at a pole. It is finite, so that a weight of 0 cancels it, and infeasibility can be lower still.
WORST = -1e150
# Any value below this is that one, times some weights.
AT_POLE = -1e100
