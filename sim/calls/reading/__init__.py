"""What the names and values in a method's result mean, and the rows of the store that they give."""
