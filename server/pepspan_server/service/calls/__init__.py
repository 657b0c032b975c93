"""What holds for every call: who makes it, how it waits its turn, and how it gives way."""
