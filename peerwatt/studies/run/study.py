"""The trading day of Sukchaisri's study (2019) in true units, on a feeder modelled on its own."""

from datetime import date

from clearing.units import format_price
from oracle.grid.builtin import STUDY_BUSES, builtin_feeder
from oracle.planning import Grid
from oracle.settings.settings import Settings
from peerwatt.files.orders import read_orders
from peerwatt.files.participants import ParticipantRow
from peerwatt.files.rates import read_rates
from peerwatt.studies.examples import EXAMPLES
from peerwatt.studies.run.scenario import Scenario

# Every seller has 5 kWp, and no buyer peaks above 4 kW.
_LIMIT_WATTS = 5_000


def study_scenario(day: date) -> Scenario:
    """The study's amounts are mean kW, so the orders hold a quarter of them as kWh."""
    rates = read_rates(EXAMPLES / "study_rates.csv")
    wheeling = {label: format_price(rate) for label, rate in rates.items()}
    settings = Settings.from_dict({"name": "Peerwatt demo", "wheeling": wheeling})
    orders = read_orders(EXAMPLES / "study_orders.csv", settings.slots(day), settings.terms(day))
    participants = [ParticipantRow(name, bus, _LIMIT_WATTS, 0) for name, bus in STUDY_BUSES.items()]
    return Scenario(settings, day, orders, participants=participants, grid=Grid(builtin_feeder()))
