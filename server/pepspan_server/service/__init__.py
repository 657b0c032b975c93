"""The gRPC service: its calls, access control, journal of streamed searches, and remote SQL.

`serving.py` starts a server, and `servicer.py` answers the calls.
"""
