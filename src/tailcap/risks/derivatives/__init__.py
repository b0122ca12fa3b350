"""The counterparty risk of derivatives, from scenarios of their value."""
