"""The local page of `coilplan serve`, on which a planner tries changes to a study. All of it is internal."""
