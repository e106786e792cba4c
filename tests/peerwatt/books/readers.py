"""The books of a market that a test has open, with no cache."""

from peerwatt.books.bills import monthly_bills
from peerwatt.books.cache import read_books


def bills_of(market, month):
    return read_books(market, None, lambda books: monthly_bills(books, month, market.chain.now()))
