"""The term of the rate that injection drives. `etas` and `temporal-etas` both add it to their background."""
