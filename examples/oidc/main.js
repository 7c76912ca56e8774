// Serves a page that logs in through OpenID Connect, and a provider for it to log in with.
// In this folder run `patchbay serve`, and beside it:
//
//   npm install && node main.js
//
// Then open http://localhost:8080 in two tabs. Any name and password will do.

const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { pathToFileURL } = require("node:url");

function pageHandler(router) {
  const script = (file) => ["text/javascript", fs.readFileSync(file)];
  const files = new Map([
    ["/", ["text/html", fs.readFileSync(path.join(__dirname, "index.html"))]],
    ["/page.js", script(path.join(__dirname, "page.js"))],
    ["/patchbay-http.js", script(path.join(__dirname, "../../clients/js/patchbay-http.js"))],
    ["/wampy.js", script(path.join(require.resolve("wampy"), "../../browser/wampy.min.js"))],
    ["/settings.js", ["text/javascript", `export const router = ${JSON.stringify(router)};`]],
  ]);
  return (request, response) => {
    const [type, body] = files.get(request.url.split("?")[0]) ?? ["text/plain"];
    response.writeHead(body ? 200 : 404, { "Content-Type": `${type}; charset=utf-8` }).end(body);
  };
}

// This stands in for your company's provider. It believes everyone.
async function newProvider({ issuer, router, page }) {
  const { default: Provider } = await import(pathToFileURL(require.resolve("oidc-provider")));
  const provider = new Provider(issuer, {
    clients: [{
      client_id: "patchbay",
      client_secret: "for-this-example-only",
      grant_types: ["authorization_code", "refresh_token"],
      redirect_uris: [`${router}/auth/oidc/demo/callback`],
      post_logout_redirect_uris: [`${page}/`],
    }],
    claims: { profile: ["preferred_username", "roles"] },
    findAccount: (_context, name) => ({
      accountId: name,
      claims: () => ({ sub: name, preferred_username: name, roles: ["Employees"] }),
    }),
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    ttl: { AccessToken: 60 },
  });
  provider.use((context, next) => {
    // Its stock pages would otherwise fetch a font from the internet.
    context.set("Content-Security-Policy", "style-src 'unsafe-inline'");
    return next();
  });
  return provider;
}

module.exports = { pageHandler, newProvider };

if (require.main === module) {
  const addresses = { issuer: "http://127.0.0.1:3000", router: "http://localhost:18080", page: "http://localhost:8080" };
  newProvider(addresses).then((provider) => {
    http.createServer(provider.callback()).listen(3000, "127.0.0.1");
    http.createServer(pageHandler(addresses.router)).listen(8080, "127.0.0.1", () => console.log(`Open ${addresses.page}`));
  });
}
