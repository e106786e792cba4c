# shim
from peerwatt.studies.simulate.settlement import DaySettlement as Settled  # noqa: F401
from peerwatt.studies.simulate.settlement import Ideal as Ideal
from peerwatt.studies.simulate.settlement import ideal as ideal
from peerwatt.studies.simulate.settlement import settle as settle
from peerwatt.studies.simulate.settlement import utility_bills as utility_bills
