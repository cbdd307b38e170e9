"""The entry points for reading: sales, logs, and the tables about stores."""
