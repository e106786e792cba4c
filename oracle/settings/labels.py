# shim
from oracle.settings.published import fitting_slots as fitting_slots
from oracle.settings.published import slot_labels as slot_labels
