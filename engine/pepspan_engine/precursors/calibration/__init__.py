"""What the sure matches of a run show of its mass errors. Nothing here knows which are decoys."""
