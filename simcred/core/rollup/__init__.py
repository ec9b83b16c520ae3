"""Li and Mahadevan's roll-up of tests at several levels into the prediction of a system."""
