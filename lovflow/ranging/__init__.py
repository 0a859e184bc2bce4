"""Systematic ranging (Farnocchia, Chesley and Micheli 2015), for arcs too short for a LOV to represent their orbits."""
