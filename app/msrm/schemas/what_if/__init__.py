"""`what_if`: sets of trades, each tried alone on the book of an allocation or of a default fund."""
