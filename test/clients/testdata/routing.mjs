// Every client, in every serializer, publishes to and calls every other.

import assert from "node:assert/strict";

import { check, inbox } from "./checks.mjs";
import { clients, content } from "./peers.mjs";

const everyByte = Buffer.from(Array.from({ length: 256 }, (_, i) => i));

// The same values, as one peer writes and reads them.
const sample = (peer) => ({
  args: [1, -129, 2 ** 32, 2 ** 53 - 1, 0.25, 'naïve ☃ 🎛 "quoted"\n', "", true, null, peer.bytes(everyByte)],
  kwargs: { empty: {}, none: [], long: "x".repeat(70_000), nested: { list: [{ data: peer.bytes(Buffer.from([0, 1, 2])) }] } },
});

const upTo = (count) => Array.from({ length: count }, (_, i) => i);
let names = 0;
const newURI = () => `com.example.n${++names}`;

const pairChecks = {
  async "event"(sender, receiver) {
    const topic = newURI(), events = inbox();
    const unsubscribe = await receiver.subscribe(topic, events.put);
    await sender.publish(topic, sample(sender), { disclose_me: true });
    const event = await events.take();
    assert.deepEqual(content(event), sample(receiver));
    assert.equal(Number(event.details.publisher), sender.id);
    await unsubscribe();
  },

  async "call"(caller, callee) {
    const procedure = newURI(), calls = inbox();
    const unregister = await callee.register(procedure, (call) => (calls.put(call), sample(callee)));
    assert.deepEqual(content(await caller.call(procedure, sample(caller), { disclose_me: true })), sample(caller));
    const call = await calls.take();
    assert.deepEqual(content(call), sample(callee));
    assert.equal(Number(call.details.caller), caller.id);
    await unregister();
    await assert.rejects(caller.call(procedure), { uri: "wamp.error.no_such_procedure" });
  },

  async "error"(caller, callee) {
    const procedure = newURI();
    await callee.register(procedure, () => Promise.reject({ uri: "com.example.refused", ...sample(callee) }));
    const error = await caller.call(procedure).then(assert.fail, (error) => error);
    assert.equal(error.uri, "com.example.refused");
    assert.deepEqual(content(error), sample(caller));
  },

  async "progressive results"(caller, callee) {
    const procedure = newURI(), parts = [];
    await callee.register(procedure, (_, progress) => {
      upTo(20).forEach((n) => progress([n]));
      return { args: ["done"] };
    });
    const result = await caller.call(procedure, {}, { onProgress: ({ args }) => parts.push(...args) });
    assert.deepEqual([...parts, ...result.args], [...upTo(20), "done"]);
  },
};

const clientChecks = {
  async "serializer"(peer) {
    assert.equal(peer.protocol, `wamp.2.${peer.serializer}`);
  },

  async "events keep their order"(peer, other) {
    const topic = newURI(), events = inbox();
    await other.subscribe(topic, events.put);
    await Promise.all(upTo(200).map((n) => peer.publish(topic, { args: [n] })));
    for (const n of upTo(200)) assert.deepEqual((await events.take()).args, [n]);
  },

  async "exclusion and eligibility"(peer, other) {
    const topic = newURI(), third = await other.join(), own = inbox(), others = inbox(), thirds = inbox();
    await peer.subscribe(topic, own.put);
    await other.subscribe(topic, others.put);
    await third.subscribe(topic, thirds.put);
    await peer.publish(topic, { args: ["not the third"] }, { exclude: [third.id] });
    await peer.publish(topic, { args: ["only the third"] }, { eligible: [third.id] });
    await peer.publish(topic, { args: ["both"] });
    await third.publish(topic, { args: ["reply"] });
    for (const text of ["not the third", "both"]) assert.deepEqual((await others.take()).args, [text]);
    for (const text of ["only the third", "both"]) assert.deepEqual((await thirds.take()).args, [text]);
    assert.deepEqual((await own.take()).args, ["reply"]);
    await third.leave();
  },

  async "pattern subscriptions"(peer, other) {
    const root = newURI(), byPrefix = inbox(), byWildcard = inbox();
    await peer.subscribe(`${root}.room`, byPrefix.put, { match: "prefix" });
    await peer.subscribe(`${root}..heat`, byWildcard.put, { match: "wildcard" });
    for (const topic of ["hall.light", "room.light", "hall.heat"]) await other.publish(`${root}.${topic}`, {});
    assert.equal((await byPrefix.take()).details.topic, `${root}.room.light`);
    assert.equal((await byWildcard.take()).details.topic, `${root}.hall.heat`);
  },

  async "pattern registrations"(peer, other) {
    const root = newURI();
    const serve = (match) => ({ details }) => ({ args: [match, details.procedure] });
    await peer.register(`${root}.room`, serve("prefix"), { match: "prefix" });
    await peer.register(`${root}..heat`, serve("wildcard"), { match: "wildcard" });
    assert.deepEqual((await other.call(`${root}.room.heat`)).args, ["prefix", `${root}.room.heat`]);
    assert.deepEqual((await other.call(`${root}.hall.heat`)).args, ["wildcard", `${root}.hall.heat`]);
  },

  async "shared registrations"(peer, other) {
    const taken = newURI(), shared = newURI(), answers = [];
    await other.register(taken, () => ({}));
    await assert.rejects(peer.register(taken, () => ({})), { uri: "wamp.error.procedure_already_exists" });
    for (const callee of [peer, other]) await callee.register(shared, () => ({ args: [callee.name] }), { invoke: "roundrobin" });
    while (answers.length < 4) answers.push(...(await peer.call(shared)).args);
    assert.deepEqual(answers, [peer.name, other.name, peer.name, other.name]);
  },

  async "cancelling"(peer, other) {
    const procedure = newURI(), waiting = inbox();
    await other.register(procedure, ({ args }) => new Promise((resolve) => waiting.put(() => resolve({ args }))));
    // Neither library takes INTERRUPT as a callee, so each mode ends the call at once.
    // In the modes other than kill, autobahn-js forgets the call and then drops its
    // connection over the ERROR that the specification has the router send.
    for (const mode of peer.library === "autobahn" ? ["kill"] : ["skip", "killnowait", "kill"]) {
      const call = peer.call(procedure, { args: [mode] });
      const answerLate = await waiting.take();
      call.cancel(mode);
      await assert.rejects(call, { uri: "wamp.error.canceled" });
      answerLate();
    }
    const call = peer.call(procedure, { args: ["still serving"] });
    (await waiting.take())();
    assert.deepEqual((await call).args, ["still serving"]);
  },

  async "timeout"(peer, other) {
    const procedure = newURI();
    await other.register(procedure, () => new Promise(() => {}));
    await assert.rejects(peer.call(procedure, {}, { timeout: 20 }), { uri: "wamp.error.timeout" });
  },

  async "callee leaves"(peer, other) {
    const procedure = newURI(), calls = inbox(), callee = await peer.join();
    await callee.register(procedure, (call) => new Promise(() => calls.put(call)));
    const outcome = assert.rejects(other.call(procedure), { uri: "wamp.error.canceled" });
    await calls.take();
    await callee.leave();
    await outcome;
  },

  async "meta API"(peer, other) {
    const { args: [session] } = await peer.call("wamp.session.get", { args: [other.id] });
    assert.equal(Number(session.session), other.id);
  },

  async "unknown realm"(peer) {
    await assert.rejects(peer.join({ realm: "com.example.nowhere" }), { uri: "wamp.error.no_such_realm" });
  },

  async "REST API"(peer) {
    const stock = await peer.call("com.example.stock.get", { kwargs: { item: "cable" } });
    assert.deepEqual(stock.kwargs, { status: 200, body: { item: "cable", in_stock: 120 } });
    const { kwargs: order } = await peer.call("com.example.orders.create", { kwargs: { item: "jack", quantity: 2 } });
    assert.deepEqual([order.status, order.body.item, order.body.quantity], [201, "jack", 2]);
    await assert.rejects(peer.call("com.example.stock.get", { kwargs: { item: "unheard of" } }),
      { uri: "wamp.error.not_found", kwargs: { status: 404, body: { error: "not found" } } });
  },
};

const peers = await Promise.all(clients.map((client) => client.join()));
for (const [name, body] of Object.entries(pairChecks)) {
  for (const from of peers) {
    for (const to of peers.filter((peer) => peer !== from)) await check(`${name}/${from.name} to ${to.name}`, () => body(from, to));
  }
}
for (const [name, body] of Object.entries(clientChecks)) {
  for (const [i, peer] of peers.entries()) await check(`${name}/${peer.name}`, () => body(peer, peers[(i + 4) % peers.length]));
}
await Promise.all(peers.map((peer) => peer.leave()));
