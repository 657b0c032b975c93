"""What all kernels stand on: compilation and its cache, SIMD, progress, errors and settings."""
