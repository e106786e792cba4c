"""What a participant, the operator, the oracle and the utility each do."""
