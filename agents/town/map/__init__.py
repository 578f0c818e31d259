"""A town's buildings and streets, what each building is for, and who lives where."""
