"""The utility's meter readings, from its files to the ledger."""

from peerwatt.roles.readings.roll import members_on as members_on  # shim
from peerwatt.roles.readings.roll import note_missing as note_missing  # shim
from peerwatt.roles.readings.roll import of_members as of_members  # shim
from peerwatt.roles.readings.roll import of_participants as of_participants  # shim
