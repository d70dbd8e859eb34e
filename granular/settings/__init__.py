"""The settings that decide a valuation's numbers, and how they are checked."""
