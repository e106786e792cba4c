# shim
from peerwatt.notes import Troubles as Troubles
