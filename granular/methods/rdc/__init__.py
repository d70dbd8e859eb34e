"""Reserve by Detailed Conditioning (Rosenlund 2012, Appendix A and B.5)."""

from granular.methods.rdc.method import RDC

__all__ = ["RDC"]
