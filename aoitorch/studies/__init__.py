"""One folder for each job, with its own text and figures."""
