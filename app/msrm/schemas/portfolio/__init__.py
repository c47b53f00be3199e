"""What the members hold, and their losses under a model."""
