"""The one path from scores to q-values, for every task and level.

`scores` makes final scores, `classes` says who competes with whom, and `rates` makes the q-values.
"""
