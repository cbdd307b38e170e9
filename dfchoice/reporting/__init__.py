"""Showing models to people: text, plots and the HTML page."""
