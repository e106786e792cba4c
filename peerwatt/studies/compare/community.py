# shim
from peerwatt.studies.compare.comparison import Community as Community
