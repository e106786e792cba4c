"""The studies behind `tariff` and `compare`. Each gives a report."""
