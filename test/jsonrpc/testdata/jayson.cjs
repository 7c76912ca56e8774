// Calls /public/rpc with jayson's HTTP and WebSocket clients. Arguments: host:port, user:password.
const assert = require("node:assert/strict");
const { once } = require("node:events");
const jayson = require("jayson/promise");

const [address, auth] = process.argv.slice(2);
const [host, port] = address.split(":");

async function exercise(client) {
  assert.deepEqual(await client.request("lab.sum", [1, 2, 3], "a"), { jsonrpc: "2.0", id: "a", result: 6 });
  assert.deepEqual((await client.request("lab.order", { sku: "a7", qty: 2 })).result, { sku: "A7", qty: 2, note: null });
  assert.equal((await client.request("lab.none", {})).error.code, -32601);
  assert.equal((await client.request("lab.order", { sku: "a7", qty: 0 })).error.data.rule, "minimum");
  assert.deepEqual((await client.request("lab.refuse", [])).error, { code: 409, message: "taken", data: { type: "Conflict", by: "ada" } });
  const batch = [client.request("lab.sum", [4], undefined, false), client.request("lab.echo", { a: 1 }, undefined, false)];
  assert.deepEqual(await client.request(batch), [
    { jsonrpc: "2.0", id: batch[0].id, result: 4 },
    { jsonrpc: "2.0", id: batch[1].id, result: { a: 1 } },
  ]);
}

async function main() {
  const http = jayson.Client.http({ host, port, path: "/public/rpc", auth });
  await exercise(http);
  assert.equal((await http.request("desk.user", {})).result, "ada");
  assert.equal(await http.request("lab.mark", { name: "notified" }, null), undefined);

  const socket = jayson.Client.websocket({ url: `ws://${address}/public/rpc` });
  await once(socket.ws, "open");
  await exercise(socket);
  socket.ws.send("close");
  assert.equal((await once(socket.ws, "close"))[0], 1000);
  console.log("done");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
