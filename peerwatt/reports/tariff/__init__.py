"""The report of each tariff study."""
