# shim
from peerwatt.studies import EXAMPLES as EXAMPLES
