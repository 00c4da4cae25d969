"""Steps 1-3 of Park et al.: the bank, the bank with its flares cut out, and the refinement of the best."""
