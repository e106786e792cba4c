# shim
from peerwatt.reports.study import MARKERS as MARKERS
from peerwatt.reports.study import draw_by_slot as draw_by_slot
from peerwatt.reports.study import draw_savings as draw_savings
from peerwatt.reports.study import name_rows as name_rows
