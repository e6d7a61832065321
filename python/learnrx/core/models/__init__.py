"""What training yields: a front end and a likelihood. Models are never changed in place."""
