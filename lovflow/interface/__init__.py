"""What Python users hold: indexed tables, results, the accessor `.lov`, and the stages that return them."""
