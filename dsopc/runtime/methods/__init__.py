"""The methods. Each is a `Method` record, which a generated module names in the plan of a step."""
