"""Stage 3. A formula and a method become regression, probability, mean and contrast nodes."""
