"""Each safeguard watches a run, and warns or stops it. `base` says what it is told, and `table` lists them."""
