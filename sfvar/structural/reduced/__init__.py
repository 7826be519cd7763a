"""The reduced form: factors, their VAR and the space of the shocks."""
