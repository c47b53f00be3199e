"""The one way to sample a tail: pilots fit a proposal, and replications double their points under it."""
