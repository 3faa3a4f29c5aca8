"""Finds a short formula for what a flexible model has learned.

`places` says where a term can stand in a law, and `grammar` which terms there are. `response` linearises a fit, so
that `sieve` can tell what any term would do to the readings, and `search` can try thousands of sums without a rollout.
`contest` fits the best of those as ordinary laws, and searches again about the winner.
"""
