"""A town's mosquitoes during a run, from egg to adult."""
