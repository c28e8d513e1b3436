"""Put the order of `soroush_exact@batch` into effect on a live cluster, through site factors and preferred features."""
