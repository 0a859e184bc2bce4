"""Systematic ranging (Farnocchia, Chesley and Micheli 2015), for arcs so short that no line stands for them."""
