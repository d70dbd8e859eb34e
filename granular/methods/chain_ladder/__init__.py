"""Chain ladder, with Mack's error and the over-dispersed Poisson bootstrap."""

from granular.methods.chain_ladder.method import ChainLadder

__all__ = ["ChainLadder"]
