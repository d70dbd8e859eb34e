"""Each open claim projected straight to its ultimate, after Richman and Wüthrich (2026)."""
