"""Which events a catalog misses: by place and by year (`zones`), just after large shocks (`masking`), and in gaps."""
