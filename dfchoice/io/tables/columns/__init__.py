"""Which row is the header, and how well a column fits a role."""
