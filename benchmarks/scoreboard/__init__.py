"""The default reserve against known futures, beside paid and incurred chain ladder."""
