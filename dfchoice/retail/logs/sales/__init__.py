"""Adding up the lines of a till log, for read_sales and read_log alike."""
