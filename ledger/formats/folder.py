# shim
from ledger.folder import FORMAT as FORMAT
from ledger.folder import Ledger as Ledger
from ledger.folder import Manifest as Manifest
from ledger.folder import adopt_ledger as adopt_ledger
from ledger.folder import create_ledger as create_ledger
from ledger.folder import documents_in as documents_in
from ledger.folder import open_ledger as open_ledger
from ledger.folder import read_manifest as read_manifest
