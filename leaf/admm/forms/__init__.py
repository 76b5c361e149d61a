"""Each problem family in compiled form: scaling, prox, projections, repair and bound."""
