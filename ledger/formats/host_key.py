# shim
from ledger.formats.keys import HOST_KEY_FORMAT as HOST_KEY_FORMAT
from ledger.formats.keys import create_host_key as create_host_key
from ledger.formats.keys import delete_host_keys as delete_host_keys
from ledger.formats.keys import read_host_key as read_host_key
