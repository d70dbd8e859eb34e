"""Deliveries that are triangles, in long or wide form."""
