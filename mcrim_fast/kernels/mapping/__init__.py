"""From bits to samples: unranking, chirp synthesis and pulse shaping."""
