# shim
from peerwatt.roles.readings.posting import Charge as Charge
from peerwatt.roles.readings.posting import CorrectionDraft as CorrectionDraft
from peerwatt.roles.readings.posting import prepare_correction as prepare_correction
from peerwatt.roles.readings.posting import submit_correction as submit_correction
from peerwatt.roles.readings.posting import takes_corrections as takes_corrections
