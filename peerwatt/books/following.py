# shim
from peerwatt.books.cache import FILE as FILE
from peerwatt.books.cache import Index as Index
