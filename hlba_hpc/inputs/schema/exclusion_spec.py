"""The rules by which a study leaves trials out."""

import math
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hlba_hpc.inputs.schema.file_spec import Keys, Names, Values

_Finite = Annotated[float, Field(ge=-1e100, le=1e100, allow_inf_nan=False)]
_Width = Annotated[float, Field(gt=0, le=1e6, allow_inf_nan=False)]


class Comparison(Keys):
    """A rule that picks the numbers that meet all of its bounds, in the column's own unit."""

    above: _Finite | None = None
    at_least: _Finite | None = None
    below: _Finite | None = None
    at_most: _Finite | None = None

    @property
    def bounds(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _bounds_can_be_met(self) -> Self:
        if not self.bounds:
            raise ValueError("give a list of values, or a bound such as {at_most: 20}")
        low = max((x for x in (self.above, self.at_least) if x is not None), default=-math.inf)
        high = min((x for x in (self.below, self.at_most) if x is not None), default=math.inf)
        if low > high or (low == high and low in (self.above, self.below)):
            raise ValueError(
                "no number meets all of these bounds. To leave out both ends, put the middle under `keep`, "
                f"as in {{at_least: {high:g}, at_most: {low:g}}}"
            )
        return self


def _kind_of_rule(rule: Any) -> str:
    return "comparison" if isinstance(rule, dict | Comparison) else "values"


Rule = Annotated[
    Annotated[Comparison, Tag("comparison")] | Annotated[Values, Tag("values")], Discriminator(_kind_of_rule)
]


class FirstTrials(Keys):
    """The first trials of each subject, or of each of their blocks."""

    trials: int = Field(ge=1)
    per: Names = []


class Outliers(Keys):
    """How far a response time may lie from its subject's centre, in that subject's own spread."""

    sd: _Width | None = None
    mad: _Width | None = None
    per: Names = []

    @model_validator(mode="after")
    def _has_either_sd_or_mad(self) -> Self:
        if (self.sd is None) == (self.mad is None):
            raise ValueError("give one of `sd` and `mad`, as in {sd: 3}")
        return self
