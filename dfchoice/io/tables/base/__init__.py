"""What every table is: chunks of text cells that know their rows, within limits on size."""
