"""The compiled parts of the self-exciting models' likelihood."""
