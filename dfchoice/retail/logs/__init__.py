"""Reading and checking till logs, with their stores, periods and prices kept apart."""
