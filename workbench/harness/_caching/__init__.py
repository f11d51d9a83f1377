"""Keep each solve's record for as long as nothing that it depends on has changed."""
