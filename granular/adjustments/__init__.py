"""What any method can allow for: inflation, tails, large claims, reopenings, late reports."""
