"""Kernels, the smoother and the choice of bandwidths, shared by all smoothing methods."""
