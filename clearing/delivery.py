# shim
from clearing.outcomes import NOTHING as NOTHING
from clearing.outcomes import LostSharing as LostSharing
from clearing.outcomes import MeteredOutcome as MeteredOutcome
from clearing.outcomes import lost_sharing as lost_sharing
from clearing.outcomes import metered_outcomes as metered_outcomes
from clearing.readings import SettledNets as Settled  # noqa: F401
from clearing.readings import excess_wh as excess_wh
from clearing.readings import missing_readings as missing_readings
from clearing.readings import unread_trades as unread_trades
