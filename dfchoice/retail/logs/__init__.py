"""Till logs with their stores, periods and prices kept apart."""
