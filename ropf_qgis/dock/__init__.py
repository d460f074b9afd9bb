"""The dock: its frame, the widgets and state that its pages share, and the Solve and Sites pages."""
