"""Turn an input into a problem to search, by choosing its settings, forces and method, and its LOV or ranging grid."""
