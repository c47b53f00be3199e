"""A clearing house's default fund: its size from what margins leave uncovered, and its split."""
