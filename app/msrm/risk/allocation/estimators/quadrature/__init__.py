"""Closed-form Gaussian moments, integrated over the mixing variable by the trapezoidal rule.

This is the independent check of the Fourier methods: it has no transform, no contour, no series and no random point.
"""
