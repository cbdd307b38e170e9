"""A plan for its readers: the report page and the workbook."""
