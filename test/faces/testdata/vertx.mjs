// Drives the bridge with the Vert.x JavaScript client on each SockJS transport, and with jayson.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { inbox, settings } from "../../clients/testdata/checks.mjs";

const require = createRequire(import.meta.url);
const EventBus = require("@vertx/eventbus-bridge-client.js");
const jayson = require("jayson");

// The client warns of any message that it did not expect.
const warnings = [];
console.warn = (...warning) => warnings.push(warning);

async function connect(transport) {
  const bus = new EventBus(settings.url, { transports: [transport] });
  bus.errors = inbox();
  bus.onerror = bus.errors.put;
  await new Promise((resolve, reject) => {
    bus.onopen = resolve;
    bus.onclose = (event) => reject(new Error(`${transport}: ${event.code} ${event.reason}`));
  });
  assert.equal(bus.sockJSConn.transport, transport);
  return bus;
}

const settled = (resolve, reject) => (failure, message) => (failure ? reject(failure) : resolve(message));
const ask = (bus, address, body, headers = {}) => new Promise((...ends) => bus.send(address, body, headers, settled(...ends)));
const failureOf = (promise) => promise.then(assert.fail, (failure) => failure);

// A register has no answer, but what follows it does.
async function consume(bus, address) {
  const messages = inbox();
  messages.handler = (_, message) => messages.put(message);
  bus.registerHandler(address, messages.handler);
  await ask(bus, "bondy.ping");
  return messages;
}

async function exercise(transport) {
  const [asker, consumer] = await Promise.all([connect(transport), connect(transport)]);
  const address = `quote.${transport}`, body = { n: 2, text: 'a"\n\u2028é😀', list: [null, 1.5] };
  const requests = await consume(consumer, address);

  const answer = ask(asker, address, body, { tag: "t" });
  const request = await requests.take();
  assert.deepEqual([request.body, request.headers], [body, { tag: "t" }]);
  const thanks = new Promise((...ends) => request.reply(9, {}, settled(...ends)));
  assert.equal((await answer).body, 9);
  (await answer).reply("thanks");
  assert.equal((await thanks).body, "thanks");

  assert.equal((await failureOf(ask(asker, address, 1, { timeout: 30 }))).failureType, "TIMEOUT");
  await requests.take();
  assert.equal((await ask(asker, "stock", { sku: "A7" }, { action: "count" })).body, 12);
  assert.deepEqual(await failureOf(ask(asker, "stock.count", { sku: "B1" })),
    { failureCode: 404, failureType: "RECIPIENT_FAILURE", message: "there is no B1" });
  asker.send("forbidden", 1);
  assert.equal((await asker.errors.take()).body, "access_denied");

  // Enough to make xhr-streaming change its response several times.
  const own = await consume(asker, address), filler = "x".repeat(4096);
  for (let n = 0; n < 100; n++) asker.publish(address, [n, filler]);
  for (let n = 0; n < 100; n++) {
    for (const messages of [own, requests]) assert.equal((await messages.take()).body[0], n);
  }
  consumer.unregisterHandler(address, requests.handler);
  asker.unregisterHandler(address, own.handler);
  await ask(consumer, "bondy.ping");
  assert.equal((await failureOf(ask(asker, address, 1))).failureType, "NO_HANDLERS");
  asker.close();
  consumer.close();
  console.log("done", transport);
}

async function exerciseJayson() {
  const consumer = await connect("websocket"), requests = await consume(consumer, "quote.jayson");
  const client = jayson.Client.tcp({ host: "127.0.0.1", port: settings.port });
  const request = (...args) => new Promise((...ends) => client.request(...args, settled(...ends)));

  const answer = request("quote.jayson", { headers: { tag: "t" }, body: { n: 2 } });
  const delivered = await requests.take();
  assert.deepEqual([delivered.body, delivered.headers], [{ n: 2 }, { tag: "t" }]);
  delivered.reply(9);
  assert.deepEqual((await answer).result, { headers: {}, body: 9 });

  await request("quote.jayson", { body: "no reply" }, null);
  assert.equal((await requests.take()).body, "no reply");
  assert.equal((await request("stock/count", { body: { sku: "A7" } })).result.body, 12);
  assert.equal((await request("stock/count", { body: { sku: "B1" } })).error.code, 404);
  assert.equal((await request("quote.nobody", {})).error.message, "unknown_address");
  const batch = await request([client.request("$/ping", [1], "a"), client.request("$/ping", [2], "b")]);
  assert.deepEqual(batch.map(({ id, result }) => [id, result]), [["a", [1]], ["b", [2]]]);
  consumer.close();
  console.log("done jayson");
}

await Promise.all([...["websocket", "xhr-streaming", "xhr-polling"].map(exercise), exerciseJayson()]);
assert.deepEqual(warnings, []);
