# shim
from peerwatt.books.bills import month_bill as month_bill
from peerwatt.books.bills import month_days as month_days
