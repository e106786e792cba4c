# shim
from peerwatt.files.utility import read_assets as read_assets
