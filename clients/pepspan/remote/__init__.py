"""The gRPC client, and the folder watcher that uses it. Nothing here is POSIX-only."""
