"""The ways in which a command can end other than done."""

from wmbus.errors import Error


class SendError(Error):
    """A command was not done, or is not known to be."""


class NoWindowError(SendError):
    """The time ran out before anything was transmitted."""


class UnconfirmedError(SendError):
    """Something was transmitted, and nothing shows whether the meter acted on it."""


class RefusedError(SendError):
    """The meter said no. Unless that is `authenticated`, anyone could have said it."""

    def __init__(self, reason: str, code: int | None = None, authenticated: bool = False) -> None:
        doubt = "" if authenticated else "; this answer is not authenticated"
        super().__init__(f"the meter refused: {reason}{doubt}")
        self.code = code
        """The application error or SITP status, where the meter gave one."""
        self.authenticated = authenticated


class CycleLostError(Exception):
    """The meter's access cycle ended in mid-exchange. Left uncaught, it restarts the exchange."""
