"""The declaration of every stored variable, and the row types and codes that the numerical code works with."""
