"""Which charges and masses a spectrum is searched with, and the errors of those masses."""
