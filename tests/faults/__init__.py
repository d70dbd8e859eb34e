"""Faults injected for real, and the harness that injects them."""
