"""A peer's mistake, as opposed to the user's (InputError), the machine's (SystemFailure) or ours."""

from grpc import StatusCode

from market_wire.v1 import common_pb2

_LONGEST_REASON = 600  # a status travels in HTTP/2 headers, which clients cap at 8 KiB
_CODES = {code.value[0]: code for code in StatusCode}


class Refusal(Exception):
    def __init__(self, code: StatusCode, reason: str) -> None:
        self.code, self.reason = code, reason[:_LONGEST_REASON]
        super().__init__(self.reason)

    @classmethod
    def of(cls, message: common_pb2.Refusal) -> "Refusal":
        return cls(_CODES.get(message.code, StatusCode.UNKNOWN), message.reason)

    def message(self) -> common_pb2.Refusal:
        return common_pb2.Refusal(code=self.code.value[0], reason=self.reason)
