"""A market's choice of wheeling: one rate, a rate for each slot, or a method's name."""

from collections.abc import Mapping

from oracle.settings import values
from oracle.settings.slot_rates import SlotRates, read_slot_rates, write_rate

DEFAULT_RATE = 198_000
COST_RECOVERY = "cost-recovery"
METHODS = (
    COST_RECOVERY,
    "study",
    "contract-path",
    "contract-path-by-rating",
    "distance-mw-mile",
    "straight-mw-mile",
    "flow-mw-mile",
    "flow-mw-mile-by-rating",
    "marginal",
)
_HINT = '; one rate or a method is written as wheeling = 0.198 or wheeling = "study"'

Wheeling = int | SlotRates | str


def needs_feeder(wheeling: Wheeling) -> bool:
    return isinstance(wheeling, str) and wheeling != COST_RECOVERY


def _read(value: object) -> Wheeling:
    if isinstance(value, Mapping):
        return read_slot_rates(value, values.PRICE, DEFAULT_RATE, _HINT)
    named = isinstance(value, str) and value[:1].isalpha()
    wheeling: Wheeling = (values.choice(*METHODS) if named else values.PRICE).read(value)
    return wheeling


def _write(wheeling: Wheeling) -> str | dict[str, str]:
    return wheeling if isinstance(wheeling, str) else write_rate(wheeling)


WHEELING = values.Kind(_read, _write)
