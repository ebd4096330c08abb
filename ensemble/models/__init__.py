"""The models. `registry` leads from the name in a job to each one's [model] table."""
