"""How demand answers a change of rate, in four models that agree on the slope at the baseline."""

from dataclasses import dataclass

import numpy as np

from clearing.units import Floats

MODELS = ("linear", "power", "logarithmic", "exponential")


@dataclass(frozen=True)
class Demand:
    """Both methods take the rate as a multiple of the baseline rate. Elasticity is negative."""

    model: str = "linear"
    elasticity: float = -0.272

    def share(self, multiple: Floats) -> Floats:
        """Demand as a share of the baseline."""
        x, e = self._until_choked(multiple), self.elasticity
        match self.model:
            case "linear":
                return np.maximum(1 + e * (x - 1), 0)
            case "power":
                return x**e
            case "logarithmic":
                return np.maximum(1 + e * np.log(x), 0)
            case _:
                return np.exp(e * (x - 1))

    def worth(self, multiple: Floats) -> Floats:
        """∫ r dq from the baseline, as a share of the baseline bill: what users gain or forgo."""
        x, e = self._until_choked(multiple), self.elasticity
        match self.model:
            case "linear":
                return e * (x**2 - 1) / 2
            case "power":
                return e * (np.log(x) if e == -1 else np.expm1((e + 1) * np.log(x)) / (e + 1))
            case "logarithmic":
                return e * (x - 1)
            case _:
                return self.share(x) * x - 1 - np.expm1(e * (x - 1)) / e

    def _until_choked(self, multiple: Floats) -> Floats:
        """Two models reach zero demand, and a higher rate then changes nothing."""
        if self.model == "linear":
            return np.minimum(multiple, 1 - 1 / self.elasticity)
        if self.model == "logarithmic":
            return np.exp(np.minimum(np.log(multiple), -1 / self.elasticity))
        return multiple
