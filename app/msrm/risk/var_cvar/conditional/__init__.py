"""Conditional sampling of books that are sums of functions of one normal score each."""
