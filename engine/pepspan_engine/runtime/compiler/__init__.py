"""Changes to numba's compiler that shorten compiling. They apply to pepspan's kernels alone."""
