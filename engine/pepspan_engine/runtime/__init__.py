"""Infrastructure: kernel compilation and caching, SIMD, progress reports, errors and settings."""
