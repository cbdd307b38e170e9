"""From the totals of a log's lines to a SalesLog: its axes, prices and attributes."""
