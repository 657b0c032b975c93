"""The gRPC service: its calls, access control, open searches, remote SQL and status page.

`serving.py` starts a server, and `servicer.py` answers the calls.
"""
