"""Max-min fair GPU cluster scheduling with Soroush's allocators."""
