// Publishes, subscribes, registers and calls with autobahn-js, then calls a REST API
// through the gateway. Start `patchbay demo`, then in this folder:
//
//   npm install && node main.js [url]

const autobahn = require("autobahn");

const url = process.argv[2] ?? "ws://127.0.0.1:18080/ws";
const connection = new autobahn.Connection({ url, realm: "realm1", max_retries: 0, retry_if_unreachable: false });

async function tour(session) {
  await session.subscribe("com.example.news", ([text]) => console.log("event:", text));
  await session.publish("com.example.news", ["hello"], {}, { acknowledge: true, exclude_me: false });

  await session.register("com.example.add", ([a, b]) => a + b);
  console.log("2 + 3 =", await session.call("com.example.add", [2, 3]));

  // The gateway turns these into GET /stock/cable and POST /orders, and adds the API's token.
  const stock = await session.call("com.example.stock.get", [], { item: "cable" });
  console.log("cable in stock:", stock.kwargs.body.in_stock);
  const order = await session.call("com.example.orders.create", [], { item: "jack", quantity: 2 });
  console.log(`ordered: ${order.kwargs.body.quantity} x ${order.kwargs.body.item}`);

  try {
    await session.call("com.example.stock.get", [], { item: "theremin" });
  } catch (error) {
    console.log(`no such item: ${error.error} (HTTP ${error.kwargs.status})`);
  }
}

function fail(problem) {
  console.error(problem);
  process.exit(1);
}

connection.onopen = (session) => tour(session).then(() => connection.close(), fail);
connection.onclose = (reason) => {
  if (reason !== "closed") fail(`${url}: ${reason}. Is \`patchbay demo\` running?`);
};
connection.open();
