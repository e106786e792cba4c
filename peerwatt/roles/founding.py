# shim
from peerwatt.roles.setup import SettingsChange as SettingsChange
from peerwatt.roles.setup import create as create
from peerwatt.roles.setup import publish as publish
from peerwatt.roles.setup import write_starter as write_starter
