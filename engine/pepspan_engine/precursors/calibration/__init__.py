"""Mass calibration and tolerances from a run's confident matches, without their decoy labels."""
