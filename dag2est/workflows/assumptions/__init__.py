"""What if the graph is wrong? Its tests, the tipping points, and bounds."""
