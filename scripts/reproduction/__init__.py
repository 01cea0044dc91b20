"""The figures of reproduce_figures.py. Each is a function that saves its files and returns the claims it checked."""
