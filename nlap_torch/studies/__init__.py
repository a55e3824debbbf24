"""Evaluations of a σ. Each gives a table and a figure.

A study is a module that `evaluation.STUDIES` names, with its defaults in `conf/study`. It holds its
`Options`, the `SIZE` of its figure, and `run`, which measures, tabulates and draws.
"""
