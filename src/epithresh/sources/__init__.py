"""Tables as people download and save them."""
