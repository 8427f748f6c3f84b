"""What a least-squares fit adds to a result: residuals, standard errors and a table."""
