# shim
from peerwatt.studies.run.conflicts import require_playable as require_playable
