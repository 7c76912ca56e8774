// Calls the subject dialect with jayson: node subject-jayson.cjs URL
const jayson = require('jayson/promise');

const { hostname, port } = new URL(process.argv[2]);
const request = (method, ...rest) => jayson.client.http({ hostname, port, path: `/rpc/${method.replaceAll('.', '/')}` }).request(method, ...rest);

async function main() {
  const { result } = await request('stock.item.count', { sku: 'A7' });
  // jayson takes a status outside 2xx for a transport error, whose message is the body.
  const failure = await request('stock.item.take', { sku: 'A7' }).catch((error) => [error.code, JSON.parse(error.message).error.type]);
  await request('stock.item.moved', [1, 2], null);
  console.log(JSON.stringify({ result, failure }));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
