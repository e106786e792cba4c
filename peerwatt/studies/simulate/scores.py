# shim
from peerwatt.studies.simulate.settlement import Score as Score
from peerwatt.studies.simulate.settlement import ideal_score as ideal_score
from peerwatt.studies.simulate.settlement import market_score as market_score
from peerwatt.studies.simulate.settlement import overall_score as overall_score
