"""Autobahn|Python logs in by each method and routes, over each transport and serializer.

Each check is reported as a line of JSON, which the Go test turns into a subtest.
It runs on Twisted: in version 22.7 the asyncio RawSocket client fails on any WELCOME.
"""

import json
import sys
import traceback

from autobahn.twisted.rawsocket import WampRawSocketClientFactory
from autobahn.twisted.wamp import Session
from autobahn.twisted.websocket import WampWebSocketClientFactory
from autobahn.wamp import auth, serializer, types
from autobahn.wamp.exception import ApplicationError
from autobahn.websocket.compress import PerMessageDeflateOffer, PerMessageDeflateResponseAccept
from twisted.internet import defer, endpoints, reactor, task

SETTINGS = json.loads(sys.argv[1])
USER, PASSWORD = SETTINGS["user"], SETTINGS["password"]
PATIENCE = 30
SERIALIZERS = {"json": serializer.JsonSerializer, "msgpack": serializer.MsgPackSerializer, "cbor": serializer.CBORSerializer}
SAMPLE = [2**53 + 1, 2**64 - 1, -(2**63), 1.0, "naïve ☃ 🎛", None, {"nested": [bytes(range(256))]}, "again " * 500]


class Refused(Exception):
    """The router answered HELLO or AUTHENTICATE with ABORT."""


class Client:
    """One way to reach the router."""

    def __init__(self, transport, serializer_name):
        self.transport, self.serializer = transport, SERIALIZERS[serializer_name]
        self.name = f"{transport}-{serializer_name}"

    async def join(self, method=None, **credentials):
        session, joined = Session(types.ComponentConfig(SETTINGS["realm"])), defer.Deferred()
        if method:
            session.add_authenticator(auth.create_authenticator(method, authid=USER, **credentials))
        session.on("join", lambda _, details: joined.callback(details))
        session.on("leave", lambda _, details: joined.called or joined.errback(Refused(details.reason)))
        if self.transport in ("rawsocket", "unix"):
            factory = WampRawSocketClientFactory(lambda: session, serializer=self.serializer())
        else:
            factory = WampWebSocketClientFactory(lambda: session, url=SETTINGS["url"], serializers=[self.serializer()])
        agreed = []
        if self.transport == "deflate":
            factory.setProtocolOptions(
                perMessageCompressionOffers=[PerMessageDeflateOffer()],
                perMessageCompressionAccept=lambda response: agreed.append(response) or PerMessageDeflateResponseAccept(response),
            )
        if self.transport == "unix":
            await endpoints.UNIXClientEndpoint(reactor, SETTINGS["unixPath"]).connect(factory)
        else:
            port = SETTINGS["rawSocketPort"] if self.transport == "rawsocket" else factory.port
            await endpoints.TCP4ClientEndpoint(reactor, "127.0.0.1", port).connect(factory)
        session.welcome = await joined
        expect(bool(agreed), self.transport == "deflate")
        return session


def expect(got, want):
    # repr tells 1.0 from 1, which == does not.
    if repr(got) != repr(want):
        raise AssertionError(f"got {got!r}, want {want!r}")


async def failure(outcome):
    try:
        await outcome
    except ApplicationError as error:
        return error.error
    except Refused as refusal:
        return str(refusal)
    return "no failure"


async def expect_member(client, method, right, wrong):
    session = await client.join(method, **right)
    expect((session.welcome.authid, session.welcome.authrole, session.welcome.authmethod), (USER, "staff", method))
    acknowledged = types.PublishOptions(acknowledge=True)
    await session.publish("com.example.staff.news", options=acknowledged)
    expect(await failure(session.publish("com.example.board.news", options=acknowledged)), "wamp.error.not_authorized")
    await session.leave()
    expect(await failure(client.join(method, **wrong)), "wamp.error.authentication_failed")


async def anonymous(client):
    session = await client.join()
    expect(session.welcome.authrole, "anonymous")
    await session.leave()


async def wampcra(client):
    await expect_member(client, "wampcra", {"secret": PASSWORD}, {"secret": "not the password"})


async def cryptosign(client):
    await expect_member(client, "cryptosign", {"privkey": SETTINGS["seed"]}, {"privkey": "07" * 32})


async def ticket(client):
    session = await client.join("wampcra", secret=PASSWORD)
    issued = (await session.call("bondy.ticket.issue"))["ticket"]
    await session.leave()
    await expect_member(client, "ticket", {"ticket": issued}, {"ticket": issued[:-8] + "AAAAAAAA"})


async def routing(client, other):
    caller, callee = await client.join(), await other.join()
    uri, seen = f"com.example.public.{client.name}", defer.DeferredQueue()

    await callee.subscribe(lambda *args: seen.put(list(args)), uri)
    caller.publish(uri, *SAMPLE)
    expect(await seen.get(), SAMPLE)

    def echo(*args, details):
        for arg in args:
            details.progress([arg])
        return list(args)

    parts = []
    await callee.register(echo, uri + ".echo", types.RegisterOptions(details=True))
    expect(await caller.call(uri + ".echo", *SAMPLE, options=types.CallOptions(on_progress=parts.extend)), SAMPLE)
    expect(parts, SAMPLE)

    def wait_for_interrupt():
        seen.put("invoked")
        return defer.Deferred(canceller=lambda _: seen.put("interrupted"))

    await callee.register(wait_for_interrupt, uri + ".wait")
    call = caller.call(uri + ".wait")
    expect(await seen.get(), "invoked")
    call.addErrback(lambda failed: failed.trap(defer.CancelledError)).cancel()
    expect(await seen.get(), "interrupted")
    expect(await caller.call(uri + ".echo", "alive", options=types.CallOptions(on_progress=parts.extend)), ["alive"])

    await caller.register(lambda: "taken", uri + ".echo", types.RegisterOptions(force_reregister=True))
    expect(await callee.call(uri + ".echo"), "taken")

    await caller.leave()
    await callee.leave()


async def check(name, outcome):
    try:
        await defer.ensureDeferred(outcome).addTimeout(PATIENCE, reactor)
        problem = ""
    except Exception:
        problem = traceback.format_exc()
    print("CHECK", json.dumps({"name": name, "failure": problem}), flush=True)


async def main():
    clients = [Client(transport, name) for transport in ("websocket", "deflate", "rawsocket", "unix") for name in SERIALIZERS]
    for i, client in enumerate(clients):
        for method in (anonymous, wampcra, cryptosign, ticket):
            await check(f"{method.__name__}/{client.name}", method(client))
        other = clients[(i + 4) % len(clients)]
        await check(f"routing/{client.name} to {other.name}", routing(client, other))


task.react(lambda _: defer.ensureDeferred(main()))
