"""What the products of a log are like: from a product table, the log's columns, or the names."""
