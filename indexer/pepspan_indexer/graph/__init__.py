"""The exon graph: exons, introns and variants from files, and the peptides along its paths.

After Tanner et al. 2007 and Payne 2008. All positions are in the packed bases of both strands,
where every strand is read forwards, and ranges exclude their end.
"""
