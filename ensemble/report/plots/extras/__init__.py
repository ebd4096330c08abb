"""Report figures for groups that only some stores have. Each module has `figures(tree)`."""
