# shim
from tests.processes import PATIENCE as PATIENCE
from tests.processes import apart as apart
from tests.processes import serving as serving
from tests.processes import started as started
