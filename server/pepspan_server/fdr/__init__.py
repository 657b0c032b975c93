"""The one path from scores to q-values, for every task and level. Start reading at `rates`."""
