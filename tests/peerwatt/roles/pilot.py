# shim
from tests.pilot import NODE_START as NODE_START
from tests.pilot import PASSWORD as PASSWORD
from tests.pilot import START as START
from tests.pilot import Pilot as Pilot
from tests.pilot import signer as signer
