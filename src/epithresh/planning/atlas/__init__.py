"""One study for every country: the work for each, where it runs, and how it is saved."""
