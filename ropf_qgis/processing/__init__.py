"""The Processing algorithms. Their ids, parameters and outputs are public: add to them, and never rename."""
