"""The market's books: statements, bills and pages all read from here.

They are worked out from the events alone, and kept block by block in a disposable cache.
"""
