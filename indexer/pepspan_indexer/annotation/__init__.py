"""Reading what is known of a genome: annotated and predicted genes, junctions and variants."""
