"""Scoring peptides against spectra. `pepspan_engine.matching` calls these modules in turn.

- The model: `model` reads it, `tables` lays it out for kernels, and `context` lists its factors.
- The fast score of every candidate, at nominal mass: `vectors` turns a spectrum into score vectors,
  `band` sums them for each peptidoform, and `shortlist` keeps the best.
- The likelihood ratio of the best, at accurate mass: `fragments` computes it for one spectrum, and
  `annotations` sums it over a pair.
- Predicted intensities, for second peptides: `intensities` predicts them, and `intensity_fit`
  compares them with the peaks.
- The results: `match_record` and `matches`.

To see the scores themselves, read `band._score_peptidoform` and `fragments.log_likelihood_ratios`.
"""
