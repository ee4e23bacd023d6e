"""The parts of a bifurcation diagram. docs/tipping.md gives the method.

A size here is the log of a total of pairs.
"""
