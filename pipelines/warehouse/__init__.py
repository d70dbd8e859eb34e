"""The Delta tables, and how a run is published in them."""
