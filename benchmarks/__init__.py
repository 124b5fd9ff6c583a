"""Speed and quality measurements. They read real data from the folder in COILPLAN_DATA."""
