"""Claims inflation: restate the past in today's prices, and the future in its own."""
