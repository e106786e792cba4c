# shim
from peerwatt.audit.history import compare_heads as compare_heads
from peerwatt.audit.history import read_head as read_head
from peerwatt.audit.history import read_receipt as read_receipt
from peerwatt.audit.report import utc_text as utc_text
