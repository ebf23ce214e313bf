"""The numerical routines. They import NumPy alone, and the compiler copies those that a model needs into its module.

All of them end up in one namespace, so top-level names are unique across these files.
"""
