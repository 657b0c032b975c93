"""Internal. Everything that turns files into results, in this process or behind gRPC."""
