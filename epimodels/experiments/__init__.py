"""Many runs for one question: variants, sweeps and searches."""
