"""Systems as plain arrays: scaling, reductions, responses, connections and norms."""
