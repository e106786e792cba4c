# shim
from peerwatt.studies.simulate.days import Control as Control
from peerwatt.studies.simulate.days import DayMarket as DayMarket
from peerwatt.studies.simulate.days import SimulatedDay as StagedDay  # noqa: F401
from peerwatt.studies.simulate.days import Storage as Storage
from peerwatt.studies.simulate.days import simulated_days as staged_days  # noqa: F401
