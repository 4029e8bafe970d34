"""Every constant of fusion, with its unit and its reason. None depends on a pair."""

# Typical feature vectors a codebook has. A cover of 1% of the scene still gets one of its own.
CODES = 128
# Principal components an image keeps. More of them hold mostly noise.
COMPONENTS = 4
# The share of the sample on which each cover's line is fitted. No cover worth the name is smaller.
NEIGHBOURHOOD = 0.05
# The factor on a residual that is brighter than predicted, where darkening is sought. Unchanged
# ground has a long tail of bright outliers: glints and corners in radar, roofs and clouds in light.
BRIGHT = 0.5
# In standard deviations of a cover. Real pairs leave a larger mean residual than this. Less means
# near copies, whose misfit is no noise to go by.
LEAST_RESIDUAL = 0.35
# The pulls on a score from all its neighbours, and from superpixels that look the same in both
# images, against 1 from its own evidence. One superpixel alone is mostly speckle.
NEIGHBOURS = 12.0
LOOKALIKES = 21.0
# The least score of changed ground, in standard deviations of the evidence, where smoothed scores
# scatter by one such deviation. It grows as the root of their scatter.
FLOOR = 0.66
# In floors. A score this high is no witness of unchanged ground, even under a higher threshold.
SUSPECT = 6.0
# The least mass of a patch, as in `Background`, between images whose bands do not correlate. Less
# lets the ground's own variety through. With `expect`, most of that variety is ruled out.
MASS = 5000.0
EXPECTED_MASS = 625.0
# In standard deviations of the residual. A plane of brightness that is fainter than this is as
# likely the landscape's own, and removing it would do harm.
LEAST_DRIFT = 0.2
# In units of the stretch. The darkest level of an optical image lies about this far above black.
BLACK = 0.3
# The share of a cover beyond which its change is taken for how it looked all along, as water does.
ALREADY = 0.95
# The weights in a map's merit of the variance explained, and of how far the change stands out in
# the log, beside 1 for the share of the map that the other image foretells.
FIT = 1.5
PROMINENCE = 1 / 8
# In units of merit: the one preference for the later image, in which change mostly shows.
PRIOR = 0.1
# In units of merit. Under this, most maps of the real pairs are poor, or flag calm ground.
LEAST_MERIT = 0.6
