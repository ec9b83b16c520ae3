"""What turns a reliability into a decision. docs/decision.md has the formulas."""
