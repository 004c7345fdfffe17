"""The networks in the solver's form: parameters lead with an axis of independent members."""
