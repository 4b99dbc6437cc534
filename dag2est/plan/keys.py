"""What each item of a plan is for. Parameters' names, scripts' loops and the tables of models all come from its key."""

from typing import NamedTuple

# The roles of nodes. Each starts the names of its parameters.
STEP, SHIFT, PROPENSITY, HAZARD, COMPETING_HAZARD = "step", "shift", "Pr", "hazard", "competing_hazard"
SHIFTED = "Pr_shifted"  # tells the rows with a shifted dose from the same rows as observed
SPLIT = "split"  # the regression of a step before one of its events, which has a bias
MEAN, SHARE, AVERAGE = "mean", "share", "average"
STRUCTURAL = "msm"  # a coefficient of the marginal structural model; its term stands in the place of a regime
CROSSED = "crossed"  # the mean under a regime, with the mediators responding to the reference

# The roles of values. Scripts and mathematics give each such value a name.
STEP_WEIGHT = "step_weight"  # the inverse probability of one step's events
WEIGHT = "weight"  # the product of those so far
TRUNCATED = "truncated"  # a weight that `truncate` bounds
FINAL_WEIGHT = "final_weight"  # that of a person at the horizon, or at their event
SELECTION_WEIGHT, CASE_CONTROL_WEIGHT = "selection_weight", "case_control_weight"
RESIDUAL, AUGMENTED = "residual", "augmented"  # the second is a doubly robust pseudo-outcome
OFFSET, REGIME_OFFSET = "offset", "regime_offset"  # of TMLE's shift, as it is fitted and as it is used
AVERAGED = "averaged"  # predictions, over a regime's chances
DEPARTED = "departed"  # a pseudo-outcome, with the bias for those who leave the regime
DENSITY_RATIO = "density_ratio"  # of mediators under two levels, or of a dose with and without its shift
OWN_LEVEL = "own_level"  # in each row, the value for the levels that it has
EVENT_FREE, RISK = "event_free", "risk"
PART = "[part]"  # a piece of a long contrast; no contrast may have this name


class Target(NamedTuple):
    """What a mean or a contrast is of. As text, it is the label in the parameter's name."""

    regime: str = ""
    visit: int | None = None
    group: str | None = None

    @property
    def curve(self) -> "Target":
        """The same at every horizon."""
        return self._replace(visit=None)

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.regime, "" if self.visit is None else f"visit={self.visit}", self.group]))


class Key(NamedTuple):
    role: str  # for a contrast, its measure
    subject: str = ""  # the event whose probability it is, or the people whose share
    step: int | None = None  # of the chain, counted from the outside
    visit: int | None = None
    target: Target = Target()  # as much of the first mean's that needs it as tells it from others of its kind
    held: str = ""  # in a formula that is no chain, the values that do that instead

    @property
    def stem(self) -> str:
        """The name of a model, if no other has the same."""
        numbered = self.role if self.step is None else f"{self.role}{self.step}"
        return f"{numbered}({self.subject})" if self.subject else numbered

    @property
    def parameter(self) -> str:
        """The name of a mean or a contrast."""
        return f"{self.role}[{self.target}]" if str(self.target) else self.role
