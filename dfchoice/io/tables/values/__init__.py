"""What cells mean: numbers, dates and labels as people write them."""
