"""The range of the reserve to book."""
