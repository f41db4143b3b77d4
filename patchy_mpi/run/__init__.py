"""A solve from its options to its file: plan, preflight, checkpoints and the job."""
