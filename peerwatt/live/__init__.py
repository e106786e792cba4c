"""The work behind the live market's commands: market, wallet, oracle and meter."""
