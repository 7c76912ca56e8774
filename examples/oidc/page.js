// Joins a realm over SSE with the cookies of an OIDC login. The page never sees the ticket.

import { WampHttpSocket } from "./patchbay-http.js";
import { router } from "./settings.js";

const realm = "com.example.chat";
const topic = "com.example.said";
const element = (id) => document.getElementById(id);

for (const action of ["login", "logout"]) {
  element(action).href = `${router}/auth/oidc/${action}?${new URLSearchParams({ redirect_uri: `${location.origin}/` })}`;
}

function show(status, joined) {
  element("status").textContent = status;
  element("login").hidden = joined;
  element("logout").hidden = element("say").hidden = !joined;
}

async function join() {
  // wampy insists on a ws: URL, which the transport reads as http:.
  const wampy = new Wampy(`${router.replace(/^http/, "ws")}/wamp/sse`, {
    realm,
    ws: WampHttpSocket.with({ credentials: "include" }),
    helloCustomDetails: { authmethods: ["cookie"] },
    autoReconnect: false,
    onClose: () => show("The session has ended.", false),
  });
  await wampy.connect();
  await wampy.subscribe(topic, ({ argsList: [text] }) => {
    element("heard").append(Object.assign(document.createElement("li"), { textContent: text }));
  });
  const { argsList: [self] } = await wampy.call("bondy.session.self");
  element("say").onsubmit = async (event) => {
    event.preventDefault();
    await wampy.publish(topic, `${self.authid}: ${event.target.elements.text.value}`);
    event.target.reset();
  };
  show(`Logged in as ${self.authid} (${self.authrole}), over ${self.transport.type}.`, true);
}

// The CSRF cookie comes and goes with the ticket, and scripts can read it.
if (document.cookie.includes(`bondy_csrf_${realm}=`)) {
  join().catch((error) => show(`Cannot join: ${error.errorUri ?? error.message}`, false));
} else {
  show("Not logged in.", false);
}
