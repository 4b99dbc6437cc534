"""Sizes past which input is refused at once. Each is far above real use; docs/limits.md explains them."""

STUDY_BYTES = 5_000_000
NODES = 5_000
EDGES = 200_000
NESTING = 20
YAML_VALUES = 1_000_000  # after aliases are expanded
EXPRESSION_LENGTH = 100_000
REGIMES = 1_000
VISITS = 366
GROUPS = 100
MEANS = 20_000  # regimes × groups × horizons; their covariance is held whole
OWN_CONTRASTS = 100_000  # with one for each visit and group
COLUMNS = 100_000  # of all blocks, over all visits
FOLDS = 100
RESAMPLES = 100_000

LEVELS = 500  # of one categorical column
MODEL_WIDTH = 2_000  # parameters of one model

# Past these, nobody could follow an arrow, and the layout would take minutes.
PICTURE_NODES = 300
PICTURE_ARROWS = 3_000
