"""The `cluster` section of a study file. Nothing in it changes a result."""

from pydantic import BaseModel, ConfigDict, Field


class ClusterSpec(BaseModel):
    """What each fit asks of the machine. A key that is left out follows the study's size."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    ranks: int | None = Field(None, ge=1, le=100_000)  # MPI ranks for each fit
    minutes: int | None = Field(None, ge=1)  # the time limit of a fit's first attempt
    memory_mb: int | None = Field(None, ge=100)  # for each rank, on the first attempt
