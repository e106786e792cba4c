"""The ceiling on the utility's rates, which bounds what readings can charge without a signature."""

from clearing.terms import Terms
from clearing.units import format_price
from oracle.settings.settings import Settings
from peerwatt.audit.scene import Scene

# A market is created with five times its highest rate, and rates may have halved since.
_MOST_OVER_RATES = 10


class CeilingCheck:
    """The contract's figure is known only at the end, so this keeps what to hold it against."""

    def __init__(self) -> None:
        self._first: Settings | None = None
        self._stated: dict[int, Scene] = {}
        self._highest: tuple[int, Scene] | None = None
        self._usual_rate = 0

    def publish(self, scene: Scene, settings: Settings) -> None:
        self._first = self._first or settings
        if settings.rate_ceiling is not None:
            self._stated.setdefault(settings.rate_ceiling, scene)
        self._usual_rate = settings.highest_rate

    def open(self, scene: Scene, terms: Terms) -> None:
        rate = max(abs(rate) for each in terms.periods for rate in (each.retail, each.feed_in))
        self._usual_rate = max(self._usual_rate, rate)
        if self._highest is None or rate > self._highest[0]:
            self._highest = rate, scene

    def check(self, scene: Scene, ceiling: int) -> None:
        scene.report.ceiling = ceiling
        scene.report.highest_rate = self._highest[0] if self._highest else None
        for stated, place in self._stated.items():
            place.compare("terms", "the setting rate_ceiling", ceiling, stated, format_price)
        if self._highest is not None and self._highest[0] > ceiling:
            rate, place = self._highest
            values = f"at most {format_price(ceiling)}", format_price(rate)
            place.find("terms", "a rate of the utility's is beyond the ceiling", *values)
        # Settings with dynamic rates do not show what the market was created for.
        first = self._first
        above_first = first is not None and not first.dynamic_rates and ceiling > first.ceiling
        if above_first or 0 < _MOST_OVER_RATES * self._usual_rate < ceiling:
            scene.warn(
                "terms",
                f"the ceiling on the utility's rates is {format_price(ceiling)} per kWh, where the "
                f"highest rate in use is {format_price(self._usual_rate)}; the operator can set "
                "rates up to it, and readings charge them without the participant's signature",
            )
