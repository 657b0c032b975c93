"""A server's searches: their journals on disk, the work on the open ones, and the list of all."""
