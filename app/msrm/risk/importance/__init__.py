"""Importance sampling for tails with many lobes, such as those of a clearing house's long and short members."""
