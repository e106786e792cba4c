# shim
from peerwatt.studies.tariff.cost import STUDY_ACQUIRED as STUDY_ACQUIRED
from peerwatt.studies.tariff.cost import STUDY_PEAK_KW as STUDY_PEAK_KW
from peerwatt.studies.tariff.cost import GrowthPlan as GrowthPlan
from peerwatt.studies.tariff.cost import Outlook as Outlook
from peerwatt.studies.tariff.cost import PricedWork as PricedWork
from peerwatt.studies.tariff.cost import Year as Year
from peerwatt.studies.tariff.cost import plan_growth as plan_growth
