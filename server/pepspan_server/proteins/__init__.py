"""From peptides to protein groups, in one search or across several."""
