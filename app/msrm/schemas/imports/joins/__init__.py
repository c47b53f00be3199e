"""`POST /v1/imports/join`: several imports in, the parts of one request out."""
