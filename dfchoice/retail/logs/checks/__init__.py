"""What may be wrong with a till log. Each trait has one function, and `run` lists them."""
