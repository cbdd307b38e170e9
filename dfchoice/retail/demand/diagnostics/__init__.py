"""What a fit can be trusted for: its errors on later periods, and its findings in words."""
