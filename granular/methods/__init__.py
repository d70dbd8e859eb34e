"""The published methods. Each turns a `Book` into a `Forecast`."""
