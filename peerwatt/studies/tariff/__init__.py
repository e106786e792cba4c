"""The studies behind `peerwatt tariff`."""
