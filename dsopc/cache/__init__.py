"""Compiled models, kept between runs. Finding one imports neither sympy nor the compiler.

models      a model file -> its module and the places of its keys, from the cache or else from the compiler
toolchain   all but the user's files that decides what the compiler writes
store       bytes by key, in a private folder of bounded size
"""
