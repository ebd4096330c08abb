"""One reader for each format that is not a delimited table. Each gives a `RawTable`."""
