"""Displays of a model and its solution: tables, plots, an explanation, an appendix and a web page."""
