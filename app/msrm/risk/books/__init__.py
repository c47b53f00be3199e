"""What the members hold, as the map from the factors' changes to their losses."""
