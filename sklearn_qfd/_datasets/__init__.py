"""The simulators behind `datasets`."""
