import qcd
from examples.discover import discover

test_discover = qcd.testing.conformance(discover, max_side=32)
