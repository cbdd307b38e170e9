"""The entry points for reading: choices, sales, logs, and the small tables beside them."""
