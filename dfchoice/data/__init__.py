"""Choice data, and the files and frames that it comes from."""
