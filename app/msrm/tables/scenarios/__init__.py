"""Scenarios of losses or gains, and prices, which become returns."""
