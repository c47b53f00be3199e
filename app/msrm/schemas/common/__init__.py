"""What several kinds of request share."""
