"""The default method: local models, fitted to polls whose size, shape and precision they choose."""
