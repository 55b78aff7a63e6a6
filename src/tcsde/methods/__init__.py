"""Methods, one in each file. A study says what is wanted, and its method does the work that gives it."""
