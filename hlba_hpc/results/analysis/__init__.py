"""From stored fits to answers: pooled posteriors, checks, rankings and tables."""
