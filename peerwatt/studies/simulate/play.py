# shim
from peerwatt.studies.simulate.simulation import SimulationResult as Simulation  # noqa: F401
from peerwatt.studies.simulate.simulation import simulate as simulate
