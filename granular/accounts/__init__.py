"""Reserves as the accounts need them: by year, discounted, and with a risk adjustment."""
