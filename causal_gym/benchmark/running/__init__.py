"""Making the runs, here or in workers, and storing them."""
