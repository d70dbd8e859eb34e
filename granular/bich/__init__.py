"""Bootstrapping Individual Claim Histories (Rosenlund 2012)."""
