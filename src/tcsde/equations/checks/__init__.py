"""What can be learnt of an equation without solving it: the paper's assumptions, and where it is rough."""
