"""The neighbourhoods of sampled vertices, and what rules on them say of the whole graph."""
