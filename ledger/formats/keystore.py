# shim
from ledger.formats.keys import VERSION as VERSION
from ledger.formats.keys import Keystore as Keystore
from ledger.formats.keys import encrypted as encrypted
from ledger.formats.keys import parse_private_key as parse_private_key
