"""A session on a serial port, where closing cancels nothing: an abandoned reply still comes, ahead of the next one."""

from instruments.errors import LinkError, SetupError
from instruments.options import END_NAMES
from instruments.transports.session import Session, line_within, next_line, open_resource

_IDENTITY_QUERIES = ("*IDN?", ":MN?")
_QUIET_S = 0.1
"""An instrument that has just sent a stale reply is taken to begin the next within this time."""
_REPLY_CHARACTERS = 100
"""A reply is allowed the time on the line of this many characters, and of twice its query, which may ask for much."""
_MOST_STALE_LINES = 100


class SerialSession(Session):
    def __init__(self, address: str) -> None:
        super().__init__(address)
        self._in_step = False
        self._owed = 0
        """Replies that were asked for and have not come."""
        self._unsent_s = 0.0
        """The time on the line of all that was written since the last reply."""
        self._identity = ""

    def _open(self) -> None:
        from pyvisa.constants import ControlFlow, Parity, StopBits

        self._resource, options = open_resource(self.address, self.timeout_s, self.read_end), self.options
        self._in_step, self._unsent_s = False, 0.0
        stop_bits = {1: StopBits.one, 1.5: StopBits.one_and_a_half, 2: StopBits.two}
        for key, value in (
            ("baud_rate", options.baud_rate),
            ("data_bits", options.data_bits),
            ("parity", Parity[options.parity]),
            ("stop_bits", stop_bits[options.stop_bits]),
            ("flow_control", ControlFlow[options.flow_control]),
        ):
            try:
                setattr(self._resource, key, value)
            except Exception as error:
                raise SetupError(
                    f"{self.address} does not take options.{key} = {getattr(options, key)} ({error}); "
                    "choose another, there and on the instrument"
                ) from error
        self._send("", self.timeout_s)  # Ends whatever noise the instrument holds as the start of a command.

    def _send(self, command: str, timeout_s: float) -> None:
        self._unsent_s += len(command + self.write_end) * self.options.character_s
        reply_s = (_REPLY_CHARACTERS + 2 * len(command)) * self.options.character_s
        super()._send(command, timeout_s + self._unsent_s + reply_s)

    def _ask(self, command: str, timeout_s: float) -> str:
        if self._in_step and (waiting := self._resource.bytes_in_buffer):
            unasked = self._resource.read_bytes(waiting)
            if unasked.strip(b"\r\n >"):
                raise LinkError(f"{unasked!r} came unasked")
        self._owed += 1
        self._send(command, timeout_s)
        reply = next_line(self._resource)
        self._owed -= 1
        if not self._in_step:
            reply = self._last_line(reply, command)
        self._in_step, self._owed, self._unsent_s = True, 0, 0.0
        # A driver asks who is there after each opening, so that is the reply that could still be on its way.
        if command in _IDENTITY_QUERIES:
            self._identity = reply if len(reply) > 8 else ""
        elif reply == self._identity:
            self._owed = 1
            raise LinkError("the reply to an earlier command came in its place")
        return reply

    def _last_line(self, line: str, command: str) -> str:
        """Replies keep their order, so the right one is the last before the line falls silent."""
        timeout_s = self._resource.timeout / 1000
        quiet_s = _QUIET_S + (len(command) + 4) * self.options.character_s
        for _ in range(_MOST_STALE_LINES):
            later = line_within(self._resource, max(quiet_s, timeout_s * (self._owed > 0)), timeout_s)
            if later is None:
                return line
            line, self._owed = later, max(self._owed - 1, 0)
        raise LinkError("the instrument does not stop sending; take it out of its talk-only mode")

    def _advice(self) -> str:
        if self._in_step:
            return ""
        keys = ("baud_rate", "data_bits", "parity", "stop_bits", "flow_control")
        used = ", ".join(f"{key} = {getattr(self.options, key)}" for key in keys)
        ends = f"write_terminator = {END_NAMES.get(self.write_end)}, read_terminator = {END_NAMES.get(self.read_end)}"
        return f" (the port's options are {used}, {ends}; they must match the instrument's RS-232 settings)"
