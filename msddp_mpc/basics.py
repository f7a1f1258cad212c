"""What every layer shares."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array = NDArray[np.float64]

GRAVITY = 9.81  # m/s^2


class Strict(BaseModel):
    """The base of what users write: unknown keys and numbers that are not finite are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
