"""How much capital a confidence level asks for, and how much cover an allocation gives."""
