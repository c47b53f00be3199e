"""Laws of the mixing variable of a normal mean-variance mixture."""
