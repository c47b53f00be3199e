"""VaR and CVaR, with their contributions and sensitivities."""
