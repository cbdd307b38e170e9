"""Files and frames as tables of text cells, and the roles of their columns."""
