"""Tail risk: VaR, CVaR, their contributions and sensitivities, and nested loss probabilities."""
