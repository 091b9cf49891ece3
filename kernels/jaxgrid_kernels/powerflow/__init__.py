"""AC power flow on lanes: a sparse Newton method whose batch is the last axis of every array."""
