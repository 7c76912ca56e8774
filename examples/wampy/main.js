// Publishes, subscribes, registers and calls with wampy, in CBOR, then calls a REST API
// through the gateway. Start `patchbay demo`, then in this folder:
//
//   npm install && node main.js [url]

const { Wampy } = require("wampy");
const { CborSerializer } = require("wampy/CborSerializer.js");
const WebSocket = require("ws");

const url = process.argv[2] ?? "ws://127.0.0.1:18080/ws";

async function join() {
  const wampy = new Wampy(url, { realm: "realm1", ws: WebSocket, serializer: new CborSerializer(), autoReconnect: false });
  await wampy.connect().catch(() => {
    throw `${url}: unreachable. Is \`patchbay demo\` running?`;
  });
  return wampy;
}

async function tour() {
  const worker = await join();
  await worker.subscribe("com.example.news", ({ argsList: [text] }) => console.log("event:", text));
  await worker.register("com.example.add", ({ argsList: [a, b] }) => ({ argsList: [a + b] }));

  const wampy = await join();
  await wampy.publish("com.example.news", "hello");
  const sum = await wampy.call("com.example.add", [2, 3]);
  console.log("2 + 3 =", sum.argsList[0]);

  // The gateway turns these into GET /stock/cable and POST /orders, and adds the API's token.
  const stock = await wampy.call("com.example.stock.get", { item: "cable" });
  console.log("cable in stock:", stock.argsDict.body.in_stock);
  const order = await wampy.call("com.example.orders.create", { item: "jack", quantity: 2 });
  console.log(`ordered: ${order.argsDict.body.quantity} x ${order.argsDict.body.item}`);

  try {
    await wampy.call("com.example.stock.get", { item: "theremin" });
  } catch (error) {
    console.log(`no such item: ${error.errorUri} (HTTP ${error.argsDict.status})`);
  }

  await Promise.all([wampy.disconnect(), worker.disconnect()]);
}

tour().catch((problem) => {
  console.error(problem);
  process.exit(1);
});
