# shim
from peerwatt.reports.grid import draw_day as draw_day
