# shim
from peerwatt.files.rows import MOST_CAUSES as MOST_CAUSES
from peerwatt.files.rows import Problems as Problems
from peerwatt.files.rows import row_ranges as row_ranges
