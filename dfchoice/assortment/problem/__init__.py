"""Models, revenues and rules in the one form that every method works on."""
