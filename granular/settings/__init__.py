"""The settings that decide a valuation's numbers, and the registry of methods."""
