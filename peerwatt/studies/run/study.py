# shim
from peerwatt.studies.run.demo_days import study_scenario as study_scenario
