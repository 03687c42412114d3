"""Each module has a function `cases()` that yields the cases of one kind."""
