// Stock clients over the HTTP transports: autobahn-js with its own long-poll transport,
// and both libraries with the transport in clients/js.

import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";

import autobahn from "autobahn";
import { JsonSerializer } from "wampy/JsonSerializer.js";
import XMLHttpRequest from "xhr2";

import { AutobahnTransport, WampHttpSocket } from "../../../clients/js/patchbay-http.js";
import { check, inbox, settings } from "./checks.mjs";
import { clients, content, joinAutobahn, joinWampy } from "./peers.mjs";

// autobahn-js's long-poll transport expects a browser.
globalThis.XMLHttpRequest = XMLHttpRequest;
autobahn.transports.register("http", AutobahnTransport);

const router = new URL(settings.url);
const wires = ["/wamp/sse", "/wamp/longpoll"];
const viaAutobahn = (type, path, host = router.host) => (login = {}) =>
  joinAutobahn({ type, url: `http://${host}${path}` }, autobahn.serializer.JSONSerializer, login);
const viaWampy = (path) => (login = {}) =>
  joinWampy(JsonSerializer, { ...login, url: `ws://${router.host}${path}`, Socket: WampHttpSocket });
const joiners = Object.fromEntries([
  ["autobahn's own long-poll", viaAutobahn("longpoll", "/lp")],
  ...wires.flatMap((path) => [[`autobahn at ${path}`, viaAutobahn("http", path)], [`wampy at ${path}`, viaWampy(path)]]),
]);

const other = await clients[0].join();
const sample = { args: ["naïve ☃ 🎛\r\n\ndata: \x1e\u2028", 1], kwargs: { long: "é".repeat(70_000) } };
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let names = 0;
const newURI = () => `com.example.http${++names}`;

for (const [name, join] of Object.entries(joiners)) {
  await check(`all four roles/${name}`, async () => {
    const peer = await join();
    await pause(150); // longer than the poll timeout, so that a poll comes back empty
    for (const [from, to] of [[peer, other], [other, peer]]) {
      const uri = newURI(), events = inbox();
      await to.subscribe(uri, events.put);
      await from.publish(uri, sample);
      assert.deepEqual(content(await events.take()), sample);
      await to.register(uri, (call) => call);
      assert.deepEqual(content(await from.call(uri, sample)), sample);
    }
    await peer.leave();
    await assert.rejects(other.call("wamp.session.get", { args: [peer.id] }), { uri: "wamp.error.no_such_session" });
  });
  await check(`refusal/${name}`, () => assert.rejects(join({ realm: "com.example.nowhere" }), { uri: "wamp.error.no_such_realm" }));
}

// Relays to the router. Once armed, it resets each connection after a seeded number of bytes.
async function startProxy() {
  const proxy = { cuts: 0, armed: false, frozen: new Set(), clients: new Set() };
  let seed = 1;
  const server = net.createServer((client) => {
    const upstream = net.connect(router.port, router.hostname);
    let left = (seed = (seed * 48271) % 0x7fffffff) % 12_000;
    proxy.clients.add(client);
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      from.on("error", () => {}).on("close", () => to.destroy()).on("data", (data) => {
        if (proxy.frozen.has(client)) return;
        if (!proxy.armed || (left -= data.length) >= 0) return void to.write(data);
        proxy.cuts++;
        from.pause();
        to.write(data.subarray(0, Math.max(0, data.length + left)), () => from.resetAndDestroy());
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(proxy, {
    host: `127.0.0.1:${server.address().port}`,
    stop: () => (server.close(), proxy.clients.forEach((client) => client.destroy())),
  });
}

async function openSocket(url, options) {
  const socket = new (WampHttpSocket.with(options))(url), messages = inbox();
  socket.onmessage = ({ data }) => messages.put(JSON.parse(data));
  await once(socket, "open");
  socket.send(JSON.stringify([1, settings.realm, { roles: { caller: {} } }]));
  const [, id] = await messages.take();
  return { socket, messages, id };
}

for (const path of wires) {
  await check(`cut connections/${path}`, async () => {
    const proxy = await startProxy(), peer = await viaAutobahn("http", path, proxy.host)(), topic = newURI(), events = inbox(), count = 100;
    await peer.subscribe(topic, events.put);
    proxy.armed = true;
    // Each event crosses the proxy in both directions.
    for (let n = 0; n < count; n += 5) {
      await Promise.all([0, 1, 2, 3, 4].map((i) => peer.publish(topic, { args: [n + i, "x".repeat(200)] }, { exclude_me: false })));
    }
    await peer.publish(topic, { args: ["last"] }, { exclude_me: false });
    for (let n = 0; n < count; n++) assert.equal((await events.take()).args[0], n);
    assert.deepEqual((await events.take()).args, ["last"]);
    assert.ok(proxy.cuts >= 5, `only ${proxy.cuts} cuts`);
    proxy.armed = false;
    await peer.leave();
    proxy.stop();
  });

  await check(`silent connections/${path}`, async () => {
    const proxy = await startProxy(), { socket, messages } = await openSocket(`http://${proxy.host}${path}`, { silence: 1000 });
    proxy.frozen = new Set(proxy.clients);
    socket.send('[48,1,{},"bondy.ping"]');
    assert.deepEqual(await messages.take(), [50, 1, {}, ["pong"]]);
    socket.close();
    await once(socket, "close");
    proxy.stop();
  });

  await check(`router out of reach/${path}`, async () => {
    const proxy = await startProxy(), { socket } = await openSocket(`http://${proxy.host}${path}`, { retryFor: 50 });
    const closed = new Promise((resolve) => (socket.onclose = resolve));
    proxy.stop();
    const { code, wasClean } = await closed;
    assert.deepEqual([code, wasClean], [1006, false]);
  });

  await check(`ended by the router/${path}`, async () => {
    const { socket, messages, id } = await openSocket(`http://${router.host}${path}`);
    const closed = once(socket, "close");
    await other.call("wamp.session.kill", { args: [id] });
    assert.equal((await messages.take())[0], 6);
    socket.send('[6,{},"wamp.close.goodbye_and_out"]');
    assert.equal((await closed)[0].wasClean, true);
  });

  await check(`refused request/${path}`, async () => {
    const socket = new WampHttpSocket(`http://${router.host}${path}`, [], { headers: { Cookie: "bondy_ticket_a=b" } });
    const { reason } = await new Promise((resolve) => (socket.onclose = resolve));
    assert.equal(reason, 'HTTP 403 {"error":"csrf_validation_failed"}');
  });
}
await other.leave();
process.exit(); // a failed check leaves its sockets open
