"""Works out what the operator would store for a set of manifests, and what cannot be known about that."""
