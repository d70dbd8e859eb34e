"""The types that everything else shares, from claim histories to forecasts and their ranges."""
