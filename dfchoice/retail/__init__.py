"""The application for till logs: from a log to demand, a plan and its report.

The application is built on the rest of dfchoice, which imports nothing from this package.
"""
