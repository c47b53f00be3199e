"""The smallest total capital that makes the expected loss acceptable, and its split."""
