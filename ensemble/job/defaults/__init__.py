"""What is chosen for the keys that a job leaves out. `job.resolve` calls these, and nothing else does."""
