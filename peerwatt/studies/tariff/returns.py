# shim
from peerwatt.studies.tariff.cost import STUDY_TRADED_KWH as STUDY_TRADED_KWH
from peerwatt.studies.tariff.cost import Returns as Returns
from peerwatt.studies.tariff.cost import yearly_returns as yearly_returns
