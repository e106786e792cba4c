# shim
from peerwatt.studies.run.player import Player as Player
from peerwatt.studies.run.player import create_simulation as create_simulation
