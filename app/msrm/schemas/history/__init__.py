"""The `history` model, which any request with a model may hold."""
