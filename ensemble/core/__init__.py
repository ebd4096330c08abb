"""What a model is, and what a fitted model is. Neither knows of jobs, stores, clusters or plots."""
