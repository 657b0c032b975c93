"""Remote SQL: a client's query, checked and then run in a confined process of its own.

`remote_sql.py` starts `worker.py`, which stands behind `check.py` and `sandbox.py`.
"""
