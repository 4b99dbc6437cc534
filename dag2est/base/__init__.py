"""What every stage uses: limits, messages, wording, cores and documents."""
