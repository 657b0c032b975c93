"""From validated PSMs to the stored tables: proteins, loci, sites, mass shifts and events."""
