"""Masters: they weigh trees to minimize a loss, and ask pricers for more."""
