"""Turns a request into blocks, and their tallies into labelled results."""
