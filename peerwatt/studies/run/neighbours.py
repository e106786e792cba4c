# shim
from peerwatt.studies.run.demo_days import HOMES as HOMES
from peerwatt.studies.run.demo_days import SKIES as SKIES
from peerwatt.studies.run.demo_days import Sky as Sky
from peerwatt.studies.run.demo_days import community_scenario as community_scenario
