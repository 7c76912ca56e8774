// Drives the router with ut-bus, as published.
//
//   node ut-bus.cjs service                       serves the subject "shop" until stdin closes
//   node ut-bus.cjs client PUBLIC_URL INTERNAL_URL  prints what each call gave
const net = require('node:net');
const os = require('node:os');

// ut-bus has no setting for the address it listens on, and would take every interface.
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (...args) {
  return listen.call(this, 0, '127.0.0.1', args.find((arg) => typeof arg === 'function'));
};

const { ServiceBus } = require('ut-bus');
const joi = require('joi');

async function open(jsonrpc) {
  const bus = new ServiceBus({ joi, workDir: os.tmpdir(), version: '1.0.0', jsonrpc: { utLogin: false, metrics: false, ...jsonrpc } });
  await bus.init();
  bus.publicApi.registerLocal({}, 'ut-port', { name: 'ut-port', version: '6.28.0' });
  return bus;
}

async function service() {
  // In debug mode ut-bus sends an error's cause, which the router must hold back.
  const bus = await open({ debug: true });
  const errors = bus.publicApi.registerErrors({ 'shop.soldOut': 'Item {sku} is sold out' });
  await bus.start();
  await bus.publicApi.register({
    'shop.request': async (params, meta) => {
      switch (meta.method) {
        case 'shop.cart.addItem':
          return [{ added: params.sku, actor: meta.auth?.actorId ?? null }, { mtid: 'response' }];
        case 'shop.cart.checkOut':
          throw Object.assign(errors['shop.soldOut']({ params }), { statusCode: 409, cause: { message: 'INTERNALS' } });
        default:
          throw bus.errors['bus.methodNotFound']({ params: { method: meta.method } });
      }
    },
  }, 'ports');
  await bus.publicApi.ready();
  console.log(bus.rpc.info().port);
  process.stdin.on('end', () => process.exit(0)).resume();
}

async function client(publicURL, internalURL) {
  const outcomes = {};
  const note = async (name, call) => {
    outcomes[name] = await call().catch(({ type, message, params, res }) => ({ type, message, params, status: res?.statusCode }));
  };
  const through = (gateway) => open({ server: false, gateway: { stock: { url: publicURL, protocol: 'http', port: 0, ...gateway } } });

  const ann = await through({ username: 'ann', password: 'ann-password' });
  await note('login', () => ann.importMethod('stock.item.count')({ sku: 'A7' }, {}));
  await note('error', () => ann.importMethod('stock.item.take')({ sku: 'A7' }, {}));
  await note('missing', () => ann.importMethod('stock.item.lose')({}, {}));

  const response = await fetch(`${publicURL}/rpc/login/identity/check`, {
    method: 'POST',
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'login.identity.check', params: { username: 'ann', password: 'ann-password' } }),
  });
  const lapsed = await through({ auth: { ...(await response.json()).result, access_token: 'lapsed', expires_in: 0 } });
  await note('refresh', () => lapsed.importMethod('stock.item.count')({ sku: 'B2' }, {}));

  const intruder = await through({ username: 'ann', password: 'not-the-password' });
  await note('wrongPassword', () => intruder.importMethod('stock.item.count')({}, {}));
  const stranger = await through({});
  await note('noToken', () => stranger.importMethod('stock.item.count')({}, {}));

  const { hostname: host, port } = new URL(internalURL);
  const peer = await open({ server: false, protocol: 'http', host, port });
  await note('internal', () => peer.importMethod('stock.item.count')({ sku: 'C3' }, { auth: { actorId: 12 } }));
  await note('internalError', () => peer.importMethod('stock.item.take')({ sku: 'C3' }, {}));
  await note('publish', () => peer.notification('stock.item.moved')({ sku: 'D4' }));
  console.log(JSON.stringify(outcomes));
}

const [role, ...args] = process.argv.slice(2);
({ service, client })[role](...args).catch((error) => {
  console.error(error);
  process.exit(1);
});
