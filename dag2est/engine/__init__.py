"""Stage 5. A plan and its matrices become estimates with their sandwich variance."""
