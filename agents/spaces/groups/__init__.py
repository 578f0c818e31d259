"""People in homes, classes and workplaces."""
