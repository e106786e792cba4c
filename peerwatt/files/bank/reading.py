"""A statement in any format, which its content tells and its name does not."""

import re
from pathlib import Path

from clearing.errors import Message
from peerwatt.files.bank.camt import read_camt
from peerwatt.files.bank.mt940 import read_mt940
from peerwatt.files.bank.statement import MOST_BYTES, Statement
from peerwatt.files.bank.tables import read_bank_table
from peerwatt.files.options import DETECT, FileOptions
from peerwatt.files.sheet import Unpacked
from peerwatt.files.text import decode, read_bytes
from peerwatt.wording import counted


def read_statement(path: Path, options: FileOptions = DETECT) -> Statement:
    source, data = str(path), read_bytes(path, MOST_BYTES)
    head = data[:5_000].replace(b"\0", b"")
    if re.search(rb"<(\w+:)?(Document|BkToCstmr\w+)[\s>]", head):
        statement = read_camt(data, source)
    elif re.search(rb"[\r\n]\s*:(25|60[FM]):", head):
        statement = read_mt940(decode(data, source, options.encoding), source)
    else:
        statement = read_bank_table(Unpacked(source, data), options)
    if hidden := sum(it.lacks_details for it in statement.payments):
        statement.notes.append(
            Message(
                "it has %(totals)s of several payments without their details; ask the bank for the "
                "camt.054",
                totals=counted(hidden, "total"),
            )
        )
    return statement
