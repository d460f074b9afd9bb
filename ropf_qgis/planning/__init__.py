"""The pages and layers of the flexible-connection, outage and reinforcement studies."""
