"""Moments of half-lines and quadrants by Fourier inversion on randomised points."""
