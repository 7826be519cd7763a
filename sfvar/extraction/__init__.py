"""Factor extractors: from a panel to its factors."""
