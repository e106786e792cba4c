# shim
from peerwatt.files.sheet import MOST_MEMBERS as MOST_MEMBERS
from peerwatt.files.sheet import ZIP_MARK as ZIP_MARK
from peerwatt.files.sheet import Unpacked as Unpacked
from peerwatt.files.sheet import unpack as unpack
