# shim
from peerwatt.reports.study_report import MARKERS as MARKERS
from peerwatt.reports.study_report import Column as Column
from peerwatt.reports.study_report import Listing as Listing
from peerwatt.reports.study_report import StudyReport as Report  # noqa: F401
from peerwatt.reports.study_report import Value as Value
from peerwatt.reports.study_report import draw_by_slot as draw_by_slot
from peerwatt.reports.study_report import draw_savings as draw_savings
from peerwatt.reports.study_report import name_rows as name_rows
