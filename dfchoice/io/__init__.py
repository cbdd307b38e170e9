"""Files and frames: tables, the readers of choices, revenues and rules, and the writers."""
