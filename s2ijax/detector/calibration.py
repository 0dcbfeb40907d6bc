"""What turns a model's scores into probabilities and events."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy.special import expit

_DECIMALS = 6


@dataclasses.dataclass(frozen=True)
class Calibration:
    """From a peak's score to the probability that it is a discharge, and where to draw the line."""

    slope: float
    intercept: float
    threshold: float
    false_per_minute: float
    """What the threshold was chosen to allow in held-out training subjects."""
    basis: str
    """What they were scored on: `recordings`, `backgrounds` that had no discharges of their own, or
    `trials`, which makes the rate a rough guess."""
    verdict_shift: float = dataclasses.field(default=0.0, repr=False)
    """What a scan subtracts from the log-odds of the verdict and of each focus."""

    def probability(self, score: Float[np.ndarray, " peaks"]) -> Float[np.ndarray, " peaks"]:
        # Rounded here, so that every output and every comparison has the same number.
        return expit(self.slope * score + self.intercept).round(_DECIMALS)

    def origin(self) -> str:
        """How the threshold was chosen, as a sentence."""
        start = f"The model's threshold, {self.threshold:.3g},"
        rate = f"{self.false_per_minute:g} false detection(s) a minute"
        if self.basis == "backgrounds":
            hourly = f"{60 * self.false_per_minute:g} false detection(s) an hour"
            return f"{start} allowed at most {hourly} in held-out people without discharges."
        if self.basis == "recordings":
            return f"{start} allowed {rate} in held-out training subjects."
        return (
            f"{start} is a rough guess at {rate}: it was set on ready-cut trials, with no "
            "continuous recording, and its probabilities are too high where discharges are rare."
        )
