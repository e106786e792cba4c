# shim
from oracle.settings.published import FORMAT as FORMAT
from oracle.settings.published import Inputs as Inputs
from oracle.settings.published import Published as Published
from oracle.settings.published import create_market as create_market
